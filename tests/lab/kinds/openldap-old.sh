# shellcheck shell=bash disable=SC2034,SC2154 # shares its variables with ../directory
# OpenLDAP as Debian's package sets it up, plus TLS, ppolicy and SSH keys, with the entries of
# ../old/openldap.py. The gateway's account may do what anyone may: read all but passwords.
BASE=dc=example,dc=com
bind_dn=cn=gateway,$BASE
admin_dn=cn=admin,$BASE
ldapi=ldapi://${dir//\//%2F}%2Fldapi

install_server() {
  "$here/install" openldap python
}

start_server() {
  mkdir "$dir/data" "$dir/slapd.d"
  python3 -B "$here/old/openldap.py" "$dir" "$PASSWORD"
  { stock_configuration && additions; } >"$dir/config.ldif"

  # Ubuntu's AppArmor profile ties /usr/sbin/slapd to the system's own files, but not a copy of it.
  cp /usr/sbin/slapd "$dir/slapd"
  "$dir/slapd" -T add -F "$dir/slapd.d" -n 0 -l "$dir/config.ldif"
  "$dir/slapd" -T add -F "$dir/slapd.d" -n 1 -q -l "$dir/initial.ldif"
  start_process
}

start_process() {
  # slapd sizes a table by the limit on open files, which Docker may set to a billion.
  (ulimit -Sn 8192 || true && "$dir/slapd" -F "$dir/slapd.d" -h "ldap://$address ldaps://$address $ldapi")
  wait_until_bound
}

remove_server() {
  stop_process "$dir/slapd.d"
}

apply_rights() {
  ldapmodify -Q -Y EXTERNAL -H "$ldapi"
}

# The package's own template, with its files moved to this folder.
stock_configuration() {
  sed -e "s|@SUFFIX@|$BASE|; s|@PASSWORD@|$PASSWORD|" \
    -e "s|^olcPidFile: .*|olcPidFile: $dir/pid|" \
    -e "s|^olcDbDirectory: .*|olcDbDirectory: $dir/data\nolcDbNoSync: TRUE|" \
    -e '/^olcArgsFile: /d' \
    -e '/^olcModuleLoad: /a olcModuleLoad: ppolicy' \
    -e "/^cn: config$/a olcTLSCertificateFile: $dir/server.pem\nolcTLSCertificateKeyFile: $dir/server.key" \
    /usr/share/slapd/slapd.init.ldif
}

additions() {
  cat <<LDIF

dn: cn=openssh-lpk,cn=schema,cn=config
objectClass: olcSchemaConfig
cn: openssh-lpk
olcAttributeTypes: ( 1.3.6.1.4.1.24552.500.1.1.1.13 NAME 'sshPublicKey'
  EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )
olcObjectClasses: ( 1.3.6.1.4.1.24552.500.1.1.2.0 NAME 'ldapPublicKey'
  SUP top AUXILIARY MAY ( sshPublicKey $ uid ) )

dn: olcOverlay=ppolicy,olcDatabase={1}mdb,cn=config
objectClass: olcOverlayConfig
objectClass: olcPPolicyConfig
olcOverlay: ppolicy
olcPPolicyDefault: cn=default,ou=Policies,$BASE
LDIF
}
