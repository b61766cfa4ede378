# shellcheck shell=bash disable=SC2034,SC2154 # shares its variables with ../directory
# The domain controller of ad.sh with the entries of ../old/ad.py. The gateway is a plain user, and
# nothing is delegated to it. The domain is example.com, so that an implicit UPN can be Entra ID's.
BASE=dc=example,dc=com
# shellcheck source=tests/lab/kinds/ad.sh
source "$here/kinds/ad.sh"
realm=EXAMPLE.COM
bind_dn="cn=gateway,ou=Service Accounts,ou=London,$BASE"
LOCKOUT_THRESHOLD=10

populate() {
  local locked_dn
  locked_dn=$(python3 -B "$here/old/ad.py" "$dir" "$PASSWORD")
  as_admin ldapmodify -a -f "$dir/initial.ldif" >/dev/null
  let_helpdesk_reset_passwords
  lock_out "$locked_dn"
}

# Runs the samba-tool lines as a shell on the domain controller would.
apply_rights() {
  local commands
  commands=$(grep '^samba-tool ')
  eval "${commands//samba-tool /samba_tool }"
}

let_helpdesk_reset_passwords() {
  local reset_password=00299570-246d-11d0-a768-00aa006e0529 user_class=bf967aba-0de6-11d0-a285-00aa003049e2
  local sid unit
  sid=$(samba_tool group show Helpdesk --attributes=objectSid | sed -n 's/^objectSid: //p')
  for unit in London Berlin; do
    samba_tool dsacl set --objectdn="ou=$unit,$BASE" --sddl="(OA;CIIO;CR;$reset_password;$user_class;$sid)" >/dev/null
  done
}

# The lowest lockoutDuration means that a lock lasts until an administrator lifts it.
lock_out() {
  as_admin ldapmodify <<LDIF
dn: $BASE
changetype: modify
replace: lockoutThreshold
lockoutThreshold: $LOCKOUT_THRESHOLD
-
replace: lockoutDuration
lockoutDuration: -9223372036854775808
LDIF
  local attempt
  for ((attempt = 0; attempt < LOCKOUT_THRESHOLD; attempt++)); do
    ldapsearch -x -H "ldaps://$address" -D "$1" -w wrong -s base -b '' 1.1 &>/dev/null || true
  done
}
