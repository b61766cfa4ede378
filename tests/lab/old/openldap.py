"""Writes the entries and the roster of a ten-year-old OpenLDAP with 300 people.

    openldap.py FOLDER PASSWORD
"""

import base64
import hashlib
import sys
from pathlib import Path

import company
from company import BASE, DOMAIN, Attributes, Entry, Group, Person

HEADCOUNT = 300
# The rest have left. Their entries remain, and Entra ID does not know them.
CURRENT_STAFF = 288
PEOPLE = f"ou=People,{BASE}"
ENGINEERING = f"ou=Engineering,{PEOPLE}"
SALES = f"ou=Sales,{PEOPLE}"
CONTRACTORS = f"ou=Contractors,{BASE}"
GROUPS = f"ou=Groups,{BASE}"
FIRST_ID = 10000
STAFF_GID = 5000
# shadowExpire counts days since 1970. This one is in 2019.
PAST_DAY = 18000
# The states of accounts that an administrator has shut, by the person's number.
STATES = {39: "expired", 79: "expired", 52: "disabled", 64: "disabled"}
DISABLED_IN_ENTRA = 64
# These two have no mail and a login such as jdoe, so only their names say who they are.
KNOWN_BY_NAME = (133, 253)
# What the groups still list: two people whose entries are gone, and a local Unix account.
STALE_LOGINS = ["tbaker", "tom.baker", "www-data"]


def main(folder: Path, password: str) -> None:
    people = company.employees(HEADCOUNT)
    for number, person in enumerate(people):
        place(number, person)
    hires = company.new_hires(manager=people[0])
    staff = people[:CURRENT_STAFF]

    password_hash = ssha(password)
    entries = containers() + service_accounts(password_hash)
    dn_of = {person.user_name: person.dn for person in people}
    for number, person in enumerate(people):
        manager = dn_of.get(person.manager or "")
        entries.append((str(person.dn), account(number, person, manager) | {"userPassword": password_hash}))
        if has_private_group(number):
            entries.append(posix_group(str(person.login), FIRST_ID + number, []))
    entries += shared_groups(people)

    company.write(folder, entries, staff + hires, pushed_groups(staff, hires))


def place(number: int, person: Person) -> None:
    """Decides where the person's entry lies, what state it is in and what identifies it."""
    if number in KNOWN_BY_NAME:
        person.found_by = "name"
    elif is_bare(number):
        person.found_by = "login"
        person.login = person.nickname = person.local_part
    elif number % 11 == 4:
        person.found_by = "alias"
    else:
        person.found_by = "mail"

    person.state = STATES.get(number, "active") if number < CURRENT_STAFF else "expired"
    person.enabled = number != DISABLED_IN_ENTRA

    if number % 10 == 9:
        container = CONTRACTORS
    else:
        container = {"Engineering": ENGINEERING, "Sales": SALES}.get(person.department, PEOPLE)
    rdn = f"cn={person.full_name}" if number % 4 == 1 else f"uid={person.login}"
    person.dn = f"{rdn},{container}"


def is_bare(number: int) -> bool:
    """Whether the entry is an `account`, which can hold no mail, title or phone."""
    return number % 30 == 13


def is_posix(number: int) -> bool:
    return number % 10 != 7 or number >= CURRENT_STAFF


def has_private_group(number: int) -> bool:
    """Enough people have one to take the directory past the stock size limit of 500 entries."""
    return is_posix(number) and number % 4 != 2


def account(number: int, person: Person, manager: str | None) -> Attributes:
    attributes: Attributes = {"uid": person.login, "cn": [person.full_name]}
    if number % 8 == 1:
        attributes["cn"] = [person.full_name, f"{person.given_name[0]}. {person.family_name}"]
    if person.state == "disabled":
        attributes["pwdAccountLockedTime"] = "000001010000Z"

    if is_bare(number):
        return {"objectClass": ["account", "posixAccount"]} | attributes | posix_attributes(number, person)

    attributes |= personal_attributes(number, person, manager)
    if not is_posix(number):
        return {"objectClass": "inetOrgPerson"} | attributes

    key = base64.b64encode(b"\0\0\0\x0bssh-ed25519\0\0\0\x20" + hashlib.sha256(person.mail.encode()).digest())
    attributes |= posix_attributes(number, person) | {
        "shadowLastChange": 17000 + number,
        "shadowExpire": PAST_DAY if person.state == "expired" else None,
        "sshPublicKey": f"ssh-ed25519 {key.decode()} {person.login}@laptop",
    }
    return {"objectClass": ["inetOrgPerson", "posixAccount", "shadowAccount", "ldapPublicKey"]} | attributes


def personal_attributes(number: int, person: Person, manager: str | None) -> Attributes:
    short_address = f"{person.login}@{DOMAIN}"
    if person.found_by == "alias":
        mail = [short_address, person.mail]
    elif number % 3 == 0:
        mail = [person.mail, short_address, f"{person.login}@old.{DOMAIN}"]
    else:
        mail = [person.mail]
    # Two people share an address.
    if number in (6, 21):
        mail.append(f"sales@{DOMAIN}")

    phones = [person.phone]
    if number % 2 == 0:
        phones.append(f"+44 113 496 0{number:03}")

    return {
        "givenName": person.given_name,
        "sn": person.family_name,
        "displayName": person.full_name if number % 3 != 1 else None,
        "mail": mail,
        "telephoneNumber": phones,
        "title": company.recorded_title(number, person),
        "ou": person.department,
        "employeeNumber": person.employee_number if number % 7 != 3 else None,
        "businessCategory": ["first-aider", f"floor-{number % 4}"] if number % 5 == 2 else None,
        "manager": manager if number % 2 == 1 else None,
    }


def posix_attributes(number: int, person: Person) -> Attributes:
    return {
        "uidNumber": FIRST_ID + number,
        "gidNumber": FIRST_ID + number if has_private_group(number) else STAFF_GID,
        "homeDirectory": f"/home/{person.login}",
        "loginShell": "/bin/zsh" if number % 9 == 0 else "/bin/bash",
        "gecos": person.full_name,
    }


def containers() -> list[Entry]:
    suffix: Attributes = {"objectClass": ["dcObject", "organization"], "dc": "example", "o": "Example"}
    policy: Attributes = {
        "objectClass": ["device", "pwdPolicy"],
        "cn": "default",
        "pwdAttribute": "userPassword",
        "pwdLockout": "TRUE",
        "pwdCheckQuality": 1,
        "pwdMinLength": 8,
    }
    units = [PEOPLE, ENGINEERING, SALES, CONTRACTORS, GROUPS, f"ou=Policies,{BASE}"]
    return [(BASE, suffix), *map(company.unit, units), (f"cn=default,ou=Policies,{BASE}", policy)]


def service_accounts(password_hash: str) -> list[Entry]:
    """The gateway's own account, and three that lie among the people and look like them."""
    gateway: Attributes = {
        "objectClass": ["organizationalRole", "simpleSecurityObject"],
        "cn": "gateway",
        "userPassword": password_hash,
    }
    entries = [(f"cn=gateway,{BASE}", gateway)]
    services = [("svc-backup", PEOPLE), ("nagios", PEOPLE), ("jenkins", ENGINEERING)]
    for uid_number, (login, container) in enumerate(services, start=FIRST_ID + HEADCOUNT):
        attributes: Attributes = {
            "objectClass": ["inetOrgPerson", "posixAccount"],
            "uid": login,
            "cn": login,
            "sn": "Service",
            "mail": f"{login}@{DOMAIN}",
            "uidNumber": uid_number,
            "gidNumber": STAFF_GID,
            "homeDirectory": f"/var/lib/{login}",
            "userPassword": password_hash,
        }
        entries.append((f"uid={login},{container}", attributes))
    return entries


def shared_groups(people: list[Person]) -> list[Entry]:
    unix_users = [person for number, person in enumerate(people) if is_posix(number)]
    engineers = company.in_department(unix_users, "Engineering")
    return [
        posix_group("staff", STAFF_GID, logins(unix_users)),
        posix_group("sudo", STAFF_GID + 1, logins(engineers[:5]) + STALE_LOGINS),
        posix_group("docker", STAFF_GID + 2, [*logins(engineers[::2]), "jenkins", *STALE_LOGINS]),
        posix_group("developers", STAFF_GID + 3, logins(engineers)),
        dn_group("vpn-users", "groupOfNames", "member", people[::2]),
        dn_group("Sales", "groupOfNames", "member", company.in_department(people, "Sales")),
        dn_group("wiki-editors", "groupOfUniqueNames", "uniqueMember", people[::12]),
    ]


def pushed_groups(staff: list[Person], hires: list[Person]) -> list[Group]:
    """One existing group of each class and a new one. Each has a member that the directory lacks."""
    unix_users = [person for number, person in enumerate(staff) if is_posix(number)]
    existing = {
        "Sales": company.in_department(staff, "Sales"),
        "developers": company.in_department(unix_users, "Engineering"),
        "wiki-editors": staff[::12] + staff[2:3],
    }
    groups = [
        Group(name, f"cn={name},{GROUPS}", company.user_names(members + hires[:1]))
        for name, members in existing.items()
    ]
    return [*groups, Group("Onboarding", None, company.user_names(hires + staff[:3]))]


def posix_group(name: str, gid: int, members: list[str]) -> Entry:
    return f"cn={name},{GROUPS}", {"objectClass": "posixGroup", "cn": name, "gidNumber": gid, "memberUid": members}


def dn_group(name: str, object_class: str, attribute: str, members: list[Person]) -> Entry:
    stale = [f"uid={login},{PEOPLE}" for login in STALE_LOGINS]
    return f"cn={name},{GROUPS}", {"objectClass": object_class, "cn": name, attribute: company.dns(members) + stale}


def logins(people: list[Person]) -> list[str]:
    return [str(person.login) for person in people]


def ssha(password: str) -> str:
    salt = b"salt"
    return "{SSHA}" + base64.b64encode(hashlib.sha1(password.encode() + salt).digest() + salt).decode()


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
