"""The folder of a scan: run folders, and scan.json that lists them. Nothing here is collective."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field

from prhmc.errors import DamagedFile, InputError
from prhmc.io.durable import write_whole
from prhmc.io.folders.job import JobFolder
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import validate
from prhmc.parameters import Parameters
from prhmc.parameters.physics import differences, physics

_FORMAT_VERSION = 1


class Member(BaseModel):
    """One chain of a scan."""

    folder: Annotated[str, Field(pattern=r"^[^./][^/]*$")]  # its name within the scan's folder
    values: dict[str, Any]  # of the keys that the scan varies
    stream: int
    seed: int
    trajectories: int  # the goal, which its own folder learns only when its turn comes
    named: bool = True  # by the last command


class ScanManifest(BaseModel):
    format_version: int = _FORMAT_VERSION
    parameters: dict[str, Any]  # of the first point, with the seed of the run file
    chains: Annotated[list[Member], Field(min_length=1)]

    @property
    def keys(self) -> list[str]:
        """Those that the scan varies."""
        return list(self.chains[0].values)


class ScanFolder(JobFolder):
    @property
    def _manifest(self) -> Path:
        return self.path / "scan.json"

    def exists(self) -> bool:
        return self._manifest.is_file()

    def run_folder(self, member: Member) -> RunFolder:
        return RunFolder(self.path / member.folder)

    def manifest(self) -> ScanManifest:
        try:
            content = json.loads(self._manifest.read_bytes())
            if content["format_version"] <= _FORMAT_VERSION:
                validate(content["parameters"])
                return ScanManifest.model_validate(content)
        except (ValueError, KeyError, TypeError):
            raise DamagedFile(
                f"{self._manifest} is damaged. Remove it, and give `prhmc scan` all the scan's "
                "values and streams. It then writes the file anew, and the chains go on."
            ) from None
        raise InputError(f"{self.path} is from a newer prhmc than this one. Upgrade prhmc.")

    def is_finished(self, member: Member) -> bool:
        """Whether a chain has reached its goal. It opens no checkpoint."""
        folder = self.run_folder(member)
        if not (settings := folder.readable_settings()):
            return False
        warm_up = validate(settings[-1]["parameters"]).run.warm_up
        return folder.has_reached(warm_up + member.trajectories)

    def extended(self, parameters: Parameters, members: Sequence[Member]) -> ScanManifest:
        """The list with these chains and their goals, unless they belong to another scan."""
        if RunFolder(self.path).in_use():
            raise InputError(f"{self.path} holds a single run. Give the scan a folder of its own.")
        new = ScanManifest(parameters=parameters.model_dump(mode="json"), chains=list(members))
        if not self.exists():
            return new
        old, remedy = self.manifest(), "Use a new folder: `prhmc analyze` takes several."
        if set(old.keys) != set(new.keys):
            before, now = (", ".join(each.keys) or "no key" for each in (old, new))
            raise InputError(f"The scan in {self.path} varies {before}, and not {now}. {remedy}")
        found = differences(_identity(validate(old.parameters)), _identity(parameters))
        if refused := [text for key, text in found.items() if key not in old.keys]:
            raise InputError(
                f"{self.path} holds a scan with other physics or another seed: there and here, "
                f"{'; '.join(refused)}. {remedy}"
            )
        earlier = [member.model_copy(update={"named": False}) for member in old.chains]
        chains = {member.folder: member for member in [*earlier, *members]}
        return ScanManifest(parameters=old.parameters, chains=list(chains.values()))

    def store(self, manifest: ScanManifest) -> None:
        write_whole(self._manifest, json.dumps(manifest.model_dump(), indent=1).encode() + b"\n")


def _identity(parameters: Parameters) -> dict[str, Any]:
    return physics(parameters) | {"run.seed": parameters.run.seed}
