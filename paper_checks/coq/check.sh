#!/usr/bin/env bash
# Check the proofs in this folder, and that they assume nothing.
set -euo pipefail
sources=$(cd "$(dirname "$0")" && pwd)
# Compile afresh, so that nothing compiled can outlive its source.
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

versions="Coq 8.16 and MathComp 1.15"
install="sudo apt-get install coq libcoq-mathcomp-algebra-tactics"
fail() { printf '%s\n' "$@" >&2; exit 1; }
compile() { coqc -q -w none -noglob -Q . Aidp "$1"; }

grep --no-filename '^From mathcomp ' "$sources"/*.v | sort -u > Libraries.v || true
compile Libraries.v > /dev/null 2>&1 || fail "The proofs need $versions. On Debian 12: $install"
rm Libraries.*

cp "$sources"/*.v .
files=$(coqdep -sort -Q . Aidp ./*.v)
modules=()
for file in $files; do
    echo "Checking ${file##*/}"
    compile "$file" || fail "${file##*/} does not check. It is written for $versions."
    modules+=(-norec "Aidp.$(basename "$file" .v)")
done

# Every statement must be proved, with no further hypothesis and no axiom.
cat > Audit.v <<'END'
From Aidp Require Statements Proved Examples.
Definition audited : forall real, Statements.Theorems real := Proved.all_proved.
Print Assumptions audited.
END
assumed=$(compile Audit.v)
[[ $assumed == "Closed under the global context" ]] ||
    fail "The theorems rest on an admitted step or an axiom:" "$assumed"

# Coq's separate checker also sees the examples, and any lemma that no theorem uses. It lists the
# libraries' sealed definitions and machine numbers among the axioms, though they are none.
coqchk -silent -o -Q . Aidp "${modules[@]}" > coqchk.log 2>&1 || fail "$(cat coqchk.log)"
harmless='^ +(mathcomp\.|Coq\.ssr\.ssrunder\.|Coq\..*\.Prim(Int63|Float)\.)'
if assumed=$(grep -E '^ +[^ ]' coqchk.log | grep -Ev "$harmless"); then
    fail "A file holds or loads an admitted step or an axiom:" "$assumed"
fi

# Coq keeps no record of an abandoned proof, and a hypothesis could make an example empty.
if grep -nwE 'Abort|Admitted|admit|Axiom|Parameter' ./*.v >&2 ||
    grep -HnwE 'Hypothes[ie]s' Examples.v >&2; then
    fail "The lines above leave something unproved."
fi
echo "Every entry of Theorems in Statements.v is proved, with no admitted step and no axiom."
