# shellcheck shell=bash disable=SC2034,SC2153,SC2154 # shares its variables with ../directory
# OpenLDAP with every overlay, with none (-bare), or with ppolicy but no default policy (-nopolicy).
bind_dn=cn=gateway,$BASE
admin_dn=cn=admin,$BASE
limited_dn=cn=limited,$BASE
image=scim2ldap-lab-openldap:$(sha256sum <"$here/openldap/Dockerfile" | cut -c 1-12)
container=scim2ldap-lab-$address

serve=(-f "$dir/slapd.conf" -h "ldap://$address ldaps://$address")

install_server() {
  if [[ ${LAB_CONTAINER:-} == no ]] || ! docker info &>/dev/null; then
    "$here/install" openldap
    return
  fi
  touch "$dir/container"
  ! docker image inspect "$image" &>/dev/null || return 0
  local base
  base=$("$here/base-image")
  echo "Building the image $image" >&2
  docker build -q --network host --build-arg "BASE_IMAGE=$base" --build-arg http_proxy \
    --build-arg https_proxy -t "$image" "$here/openldap" >/dev/null
}

start_server() {
  mkdir "$dir/data"
  configuration >"$dir/slapd.conf"
  { accounts && policy && units && population; } >"$dir/initial.ldif"
  local load=(-T add -q -f "$dir/slapd.conf" -l "$dir/initial.ldif")
  if [[ -f $dir/container ]]; then
    # slapd sizes a table by the limit on open files, which Docker may set to a billion.
    local run=(docker run --rm --network host --ulimit nofile=8192 -v "$dir:$dir")
    "${run[@]}" "$image" /usr/sbin/slapd "${load[@]}"
    "${run[@]}" -d --name "$container" "$image" /usr/sbin/slapd -d none "${serve[@]}"
    wait_until_bound
  else
    # Ubuntu's AppArmor profile ties /usr/sbin/slapd to the system's own files. A private copy can
    # use this folder while the profile stays as it is.
    cp /usr/sbin/slapd "$dir/slapd"
    "$dir/slapd" "${load[@]}"
    start_process
  fi
}

start_process() {
  (ulimit -Sn 8192 || true && "$dir/slapd" "${serve[@]}")
  wait_until_bound
}

remove_server() {
  if [[ -f $dir/container ]]; then
    docker rm -f "$container" &>/dev/null || true
  else
    stop_process "$dir/slapd.conf"
  fi
}

configuration() {
  printf 'include /etc/ldap/schema/%s.schema\n' core cosine inetorgperson nis
  printf 'modulepath /usr/lib/ldap\nmoduleload back_mdb\n'
  [[ $kind == openldap-bare ]] || printf 'moduleload %s\n' ppolicy memberof refint
  cat <<CONF
pidfile $dir/pid
loglevel none
TLSCACertificateFile $dir/ca.pem
TLSCertificateFile $dir/server.pem
TLSCertificateKeyFile $dir/server.key
TLSVerifyClient try
authz-regexp "^cn=gateway$" "$bind_dn"
sizelimit 500

# Changes to cn=config last until the server stops.
database config
rootdn "$admin_dn"

database mdb
suffix "$BASE"
rootdn "$admin_dn"
rootpw $PASSWORD
directory $dir/data
maxsize 8589934592
$([[ ${LAB_SYNC:-} == yes ]] || echo dbnosync)
index objectClass,entryUUID,member,uniqueMember,memberUid,manager,businessCategory eq
index uid,cn,mail,sn eq,sub
limits dn.exact="$bind_dn" size=500 size.prtotal=unlimited
access to attrs=userPassword
  by dn.exact="$bind_dn" write by dn.exact="$limited_dn" write by anonymous auth by * none
access to *
  by dn.exact="$bind_dn" write by dn.exact="$limited_dn" write by users read by * none
CONF
  [[ $kind != openldap-bare ]] || return 0
  printf 'index memberOf eq\noverlay ppolicy\n'
  [[ $kind == openldap-nopolicy ]] || echo "ppolicy_default \"cn=policy,$BASE\""
  printf 'overlay memberof\noverlay refint\nrefint_attributes member manager\n'
}

accounts() {
  printf 'dn: %s\nobjectClass: domain\ndc: example\n\n' "$BASE"
  local name
  for name in gateway limited; do
    printf 'dn: cn=%s,%s\nobjectClass: person\ncn: %s\nsn: %s\n' "$name" "$BASE" "$name" "$name"
    printf 'userPassword: %s\n\n' "$PASSWORD"
  done
}

policy() {
  [[ $kind == openldap ]] || return 0
  cat <<LDIF
dn: cn=policy,$BASE
objectClass: device
objectClass: pwdPolicy
cn: policy
pwdAttribute: userPassword
pwdLockout: TRUE
pwdCheckQuality: 1
pwdMinLength: 8

LDIF
}
