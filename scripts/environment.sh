# Sourced by the other scripts. `prepare EXTRAS` enters the checkout, installs the project with those in .venv
# at the versions of constraints.txt, unless it is there already, and puts .venv first on the PATH.
# Set PYTHON to choose the interpreter.

find_python() {
    for candidate in ${PYTHON:+"$PYTHON"} python3 python python3.14 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
        [ "$candidate" != "${PYTHON:-}" ] || break
    done
    echo "error: admm-grid needs Python 3.11 or newer; install it, or set PYTHON to its path" >&2
    return 1
}

prepare() {
    cd "$(dirname "$0")/.."
    # Modules are compiled once, when first used: most of what is installed never is.
    unset PYTHONDONTWRITEBYTECODE
    if ! .venv/bin/python -c 'import pip' 2>/dev/null; then
        python=$(find_python)
        rm -f .venv/installed-*
        "$python" -m venv .venv
    fi
    # An editable install holds the checkout's path, so a moved checkout is installed again.
    wanted="$(pwd -P) $(cat pyproject.toml constraints.txt | cksum)"
    # `dev` holds every other extra but `benchmark`, `cases` and `docs`.
    case $1 in
    benchmark | docs) wider= ;;
    *cases) wider=.venv/installed-dev,cases ;;
    *) wider=".venv/installed-dev .venv/installed-dev,cases" ;;
    esac
    if ! grep -qsxF "$wanted" ".venv/installed-$1" $wider; then
        echo "Installing admm-grid[$1] in .venv" >&2
        .venv/bin/python -m pip install --quiet --no-compile --disable-pip-version-check \
            --constraint constraints.txt --editable ".[$1]"
        echo "$wanted" >".venv/installed-$1"
    fi
    PATH="$PWD/.venv/bin:$PATH"
}
