# Shared by the scripts, which source it: moves to the checkout and defines two functions.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
# pip compiles no bytecode below. Unless Python may keep it, every process loses seconds over it.
unset PYTHONDONTWRITEBYTECODE

find_python() {
    for python in ${PYTHON:-python3 python3.14 python3.13 python3.12 python3.11}; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "prhmc needs Python 3.11 or later. Set PYTHON to name one." >&2
    return 1
}

# use_environment FOLDER PIP-ARGUMENTS...: activate a virtual environment that has these installed.
use_environment() {
    local folder=$1 python stamp
    shift
    if [ ! -x "$folder/bin/pip" ]; then
        python=$(find_python)
        "$python" -m venv "$folder"
    fi
    PATH="$(cd "$folder" && pwd)/bin:$PATH"
    stamp="$folder/installed-$( (cat pyproject.toml && echo "$PWD $*") | cksum | tr ' ' -)"
    if [ ! -e "$stamp" ]; then
        echo "Installing into $folder ..."
        # Python compiles the modules that it uses, which are far fewer than pip would compile.
        python -m pip install --quiet --no-compile --disable-pip-version-check "$@"
        touch "$stamp"
    fi
}

# test_on_ranks COUNT PYTEST-ARGUMENTS...: run the tests that are marked `mpi`.
test_on_ranks() {
    echo "The mpi tests on $1 ranks:"
    mpiexec -n "$1" python -m pytest --with-mpi -m mpi -q -p no:cacheprovider "${@:2}" </dev/null
}
