# shellcheck shell=bash disable=SC2034,SC2154 # shares its variables with ../directory
# A Samba domain controller that serves LDAP and Kerberos only. The gateway is a plain user with delegated OUs.
bind_dn=cn=gateway,cn=Users,$BASE
admin_dn=cn=Administrator,cn=Users,$BASE
smb_conf=$dir/dc/etc/smb.conf
realm=EXAMPLE.TEST

install_server() {
  "$here/install" ad
}

start_server() {
  provision
  # shellcheck disable=SC2016 # the inner shell expands these
  setsid -f sh -c 'echo $$ >"$1"; exec samba -s "$2" -F --no-process-group -M single' sh "$dir/pid" "$smb_conf"
  wait_until_bound
  populate
}

populate() {
  { account && units; } | as_admin ldapadd
  delegate
  population | as_admin ldapadd >/dev/null
}

remove_server() {
  stop_process "$dir/log"
}

provision() {
  # Samba refuses a key that root does not own.
  install -m 600 "$dir/server.key" "$dir/samba-key.pem"
  local options=(
    "interfaces=$address/8" 'bind interfaces only=yes' 'server services=ldap kdc'
    "pid directory=$dir" "log file=$dir/samba.log" "ncalrpc dir=$dir/ncalrpc"
    "tls cafile=$dir/ca.pem" "tls certfile=$dir/server.pem" "tls keyfile=$dir/samba-key.pem"
    'ldb:nosync=true'
  )
  : >"$dir/initial.conf"
  samba-tool domain provision -s "$dir/initial.conf" --targetdir="$dir/dc" --realm="$realm" \
    --domain=EXAMPLE --server-role=dc --dns-backend=NONE --adminpass="$PASSWORD" --host-name=dc1 \
    --host-ip="$address" "${options[@]/#/--option=}"
  grep -q 'ldb:nosync' "$smb_conf" || sed -i '/^\[global\]/a ldb:nosync = true' "$smb_conf"
}

samba_tool() {
  samba-tool "$@" -s "$smb_conf" -H "$dir/dc/private/sam.ldb"
}

account() {
  cat <<LDIF
dn: $bind_dn
objectClass: user
sAMAccountName: gateway
userPrincipalName: gateway@example.test
userAccountControl: 66048
unicodePwd:: $(printf '"%s"' "$PASSWORD" | iconv -t UTF-16LE | base64 -w 0)

LDIF
}

# Full control, inherited by everything below each unit.
delegate() {
  local sid unit
  sid=$(samba_tool user show gateway --attributes=objectSid | sed -n 's/^objectSid: //p')
  for unit in "${UNITS[@]}"; do
    samba_tool dsacl set --objectdn="ou=$unit,$BASE" \
      --sddl="(A;CI;RPWPCRCCDCLCLORCWOWDSDDTSW;;;$sid)" >/dev/null
  done
}
