# Sourced by the other scripts, with `root` set to the checkout. `use_environment EXTRAS` makes .venv if it is
# missing, installs the project with those extras if pyproject.toml has changed, and puts .venv first on PATH.

find_python() {
    for candidate in "${PYTHON:-python3}" python3.14 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "error: sparsecov needs Python 3.11 or later; set PYTHON to the path of one" >&2
    return 1
}

use_environment() {
    venv="$root/.venv"
    if ! "$venv/bin/python" -c 'import pip' 2>/dev/null; then
        python=$(find_python)
        echo "Creating $venv" >&2
        "$python" -m venv --clear "$venv"
    fi
    # The install is editable, so it is stale if the checkout has moved.
    stamp="$venv/installed${1:+-$1}"
    wanted=$(echo "$root" | cat - "$root/pyproject.toml" | cksum)
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing sparsecov${1:+[$1]} and its dependencies" >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root${1:+[$1]}" >&2
        echo "$wanted" >"$stamp"
    fi
    PATH="$venv/bin:$PATH"
    export PATH
}
