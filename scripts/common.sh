# shellcheck shell=bash
# What the scripts share. Sourcing it moves to the top of the repository.
cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
export PATH="$PATH:/usr/sbin:/sbin"

as_root() {
    if ((EUID == 0)); then "$@"; else sudo env "PATH=$PATH" "$@"; fi
}

# wait_for WHAT COMMAND...: until the command succeeds, for at most a minute.
wait_for() {
    local what=$1 deadline=$((SECONDS + 60))
    shift
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || { echo "gave up waiting for $what" >&2; return 1; }
        sleep 0.2
    done
}

# built NAME KIND [CARGO ARGUMENTS]: builds, and prints the path of that executable.
built() {
    local name=$1 kind=$2
    shift 2
    cargo "$@" --locked --quiet --message-format json-render-diagnostics | python3 -c '
import json, sys
for line in sys.stdin:
    artifact = json.loads(line)
    target = artifact.get("target", {})
    is_wanted = [target.get("name"), target.get("kind")] == [sys.argv[1], [sys.argv[2]]]
    if is_wanted and artifact.get("executable") and artifact["profile"]["test"] == (sys.argv[2] == "test"):
        print(artifact["executable"])' "$name" "$kind"
}
