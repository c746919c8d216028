"""The folder of a scan: run folders, and scan.json that lists them. Nothing here is collective."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field

from prhmc.errors import InputError
from prhmc.io.folders.job import JobFolder
from prhmc.io.folders.jsonfile import reading_json, write_json
from prhmc.io.folders.ladder import Rung, read_rung, write_rung
from prhmc.io.folders.run import RunFolder
from prhmc.io.runfile import validate
from prhmc.io.versions import storable, version_for
from prhmc.parameters import Parameters
from prhmc.parameters.physics import differences, physics

_FORMAT_VERSION = 2  # the newest. It has ladders, and the keys of later run files.
_KEYS_OF_FIRST = 3  # the version of the run file's keys that format 1 may hold


class Member(BaseModel):
    """One chain of a scan."""

    folder: Annotated[str, Field(pattern=r"^[^./][^/]*$")]  # its name within the scan's folder
    values: dict[str, Any]  # of the keys that the scan varies
    stream: int
    seed: int
    trajectories: int  # the goal, which its own folder learns only when its turn comes
    named: bool = True  # by the last command
    rung: Rung | None = None  # if it exchanges fields with others

    @property
    def ladder(self) -> str:
        """What it shares with the chains that go in step with it, and with no others."""
        return self.rung.ladder if self.rung else self.folder

    @property
    def is_pilot(self) -> bool:
        return bool(self.rung and self.rung.pilot)

    @property
    def gives_results(self) -> bool:
        return not self.rung or self.rung.gives_results


class ScanManifest(BaseModel):
    parameters: dict[str, Any]  # of the first point, with the seed of the run file
    chains: Annotated[list[Member], Field(min_length=1)]

    @property
    def keys(self) -> list[str]:
        """Those that the scan varies."""
        return list(self.chains[0].values)

    @property
    def results(self) -> list[Member]:
        """The chains without the pilots, and without the replicas that have a defect."""
        return [member for member in self.chains if member.gives_results]

    @property
    def awaits_ladder(self) -> bool:
        """Whether the last command has got only as far as its pilots."""
        return any(member.named and member.is_pilot for member in self.chains)


class ScanFolder(JobFolder):
    @property
    def _manifest(self) -> Path:
        return self.path / "scan.json"

    def exists(self) -> bool:
        return self._manifest.is_file()

    def run_folder(self, member: Member) -> RunFolder:
        return RunFolder(self.path / member.folder)

    def manifest(self) -> ScanManifest:
        remedy = (
            "Remove it, and give `prhmc scan` all the scan's values and streams. It then writes "
            "the file anew, and the chains go on."
        )
        with reading_json(self._manifest, _FORMAT_VERSION, remedy) as content:
            validate(content["parameters"])
            return ScanManifest.model_validate(content)

    def is_finished(self, member: Member) -> bool:
        """Whether a chain has reached its goal. It opens no checkpoint."""
        folder = self.run_folder(member)
        if not (settings := folder.readable_settings()):
            return False
        warm_up = validate(settings[-1]["parameters"]).run.warm_up
        return folder.has_reached(warm_up + member.trajectories)

    def are_finished(self, ladder: Sequence[Member]) -> bool:
        """The same for chains that go in step, and so must end together."""
        ends = {max(self.run_folder(member).checkpoints(), default=0) for member in ladder}
        return len(ends) == 1 and all(map(self.is_finished, ladder))

    def extended(self, parameters: Parameters, members: Sequence[Member]) -> ScanManifest:
        """The list with these chains and their goals, unless they belong to another scan."""
        if RunFolder(self.path).in_use():
            raise InputError(f"{self.path} holds a single run. Give the scan a folder of its own.")
        new = ScanManifest(parameters=storable(parameters, _KEYS_OF_FIRST), chains=list(members))
        if not self.exists():
            self._require_same_ladders(members, [])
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
        self._require_same_ladders(members, old.chains)
        earlier = [member.model_copy(update={"named": False}) for member in old.chains]
        chains = {member.folder: member for member in [*earlier, *members]}
        return ScanManifest(parameters=old.parameters, chains=list(chains.values()))

    def _require_same_ladders(self, members: Sequence[Member], known: Sequence[Member]) -> None:
        rungs = {member.folder: member.rung for member in known}
        for member in members:
            folder = self.run_folder(member)
            before = read_rung(folder.path) or rungs.get(member.folder)
            if before != member.rung and (before or folder.in_use()):
                raise InputError(
                    f"{folder.path} {_describe(before)}, but with this command it "
                    f"{_describe(member.rung)}{' of other values' * bool(before and member.rung)}. "
                    "A ladder cannot change. Repeat the first command's --temper, --defect and "
                    "values of beta, or use a new folder: `prhmc analyze` takes several."
                )

    def store(self, manifest: ScanManifest) -> None:
        """In the oldest format that holds it. The chains of ladders learn their places."""
        newer = version_for({"requested": manifest.parameters}) > _KEYS_OF_FIRST
        version = _FORMAT_VERSION if newer or any(m.rung for m in manifest.chains) else 1
        chains = [member.model_dump(exclude_none=True) for member in manifest.chains]
        write_json(self._manifest, version, {"parameters": manifest.parameters, "chains": chains})
        for member in manifest.chains:
            if member.rung and member.named and not read_rung(self.run_folder(member).path):
                self.run_folder(member).create("")
                write_rung(self.run_folder(member).path, member.rung)


def _describe(rung: Rung | None) -> str:
    return f"is on a ladder of {rung.count} chains" if rung else "is a chain on its own"


def _identity(parameters: Parameters) -> dict[str, Any]:
    return physics(parameters) | {"run.seed": parameters.run.seed}
