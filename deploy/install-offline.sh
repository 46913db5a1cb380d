#!/bin/sh
# Installs autotuner from a folder of wheels, with no network. docs/deployment.md says how to fill the folder.
set -eu

if [ $# -lt 1 ] || [ $# -gt 2 ]; then
    echo "usage: $0 WHEELS [PREFIX]    PREFIX is /opt/autotuner unless given" >&2
    exit 2
fi
wheels=$1
prefix=${2:-/opt/autotuner}

set -- "$wheels"/soft_autotuner-*.whl
if [ $# -ne 1 ] || [ ! -f "$1" ]; then
    echo "$wheels must hold exactly one soft_autotuner wheel. Fill it with: pip wheel --wheel-dir wheels ." >&2
    exit 2
fi

"${PYTHON:-python3}" -m venv "$prefix"
install_wheels() {
    "$prefix/bin/python" -m pip --isolated --disable-pip-version-check install --no-index --find-links "$wheels" "$@"
}
install_wheels "$1"
# Another build of the same version would otherwise count as installed.
install_wheels --quiet --force-reinstall --no-deps "$1"
"$prefix/bin/python" -c "import autotuner.service.serving"
echo "Installed: $prefix/bin/autotuner"
