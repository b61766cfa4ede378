"""Writes the entries and the roster of a ten-year-old Active Directory with 120 people.

    ad.py FOLDER PASSWORD

Prints the DN of the person whose account is to be locked out, which only failed binds can do.
"""

import sys
from pathlib import Path

import company
from company import DOMAIN, Attributes, Entry, Group, Person

BASE = company.BASE.replace("dc=", "DC=")
HEADCOUNT = 120
# The rest have left. Their entries remain, and Entra ID does not know them.
CURRENT_STAFF = 116
LONDON = f"OU=London,{BASE}"
BERLIN = f"OU=Berlin,{BASE}"
CONTRACTORS = f"OU=Contractors,{BASE}"
USERS = f"CN=Users,{BASE}"
SERVICE_ACCOUNTS = f"OU=Service Accounts,{LONDON}"
CONTACTS = f"OU=Contacts,{BASE}"
GROUPS = f"OU=Groups,{BASE}"
LEGACY_GROUPS = f"OU=Legacy Groups,{BASE}"
# These two lists are indexed by the person's number. Their lengths have no common factor.
CONTAINERS = [LONDON, BERLIN, LONDON, USERS, BERLIN, LONDON, CONTRACTORS]
FOUND_BY = ["upn"] * 7 + ["mail", "mail", "alias", "upn", "implicit-upn", "upn", "mail", "login"]
STATES = {
    20: "expired", 27: "expired", 41: "expired", 33: "locked",
    35: "disabled", 37: "disabled", 39: "disabled", 63: "disabled",
    116: "disabled", 117: "disabled", 118: "expired", 119: "expired",
}
DISABLED_IN_ENTRA = 63
LOCKED_OUT = 33
DOMAIN_ADMIN = 30
NORMAL_ACCOUNT = 512
DISABLED_ACCOUNT = 514
# accountExpires counts tenths of microseconds since 1601. This one is in 2019.
PAST_TIME = 132000000000000000
SECURITY_GROUP = -2147483646
DISTRIBUTION_GROUP = 8


def main(folder: Path, password: str) -> None:
    people = company.employees(HEADCOUNT)
    for number, person in enumerate(people):
        place(number, person)
    staff = people[:CURRENT_STAFF]
    # A group in Active Directory cannot list an account that is gone.
    hires = [hire for hire in company.new_hires(manager=people[0]) if hire.hazard != "stale-member"]

    secret: Attributes = {"unicodePwd": f'"{password}"'.encode("utf-16-le")}
    dn_of = {person.user_name: person.dn for person in people}
    units = [LONDON, BERLIN, CONTRACTORS, SERVICE_ACCOUNTS, CONTACTS, GROUPS, LEGACY_GROUPS]
    entries = [company.unit(dn) for dn in units]
    for login in ("gateway", "svc-backup", "svc-sql", "svc-scanner"):
        entries.append((f"CN={login},{SERVICE_ACCOUNTS}", service_account(login) | secret))
    for number, person in enumerate(people):
        manager = dn_of.get(person.manager or "")
        entries.append((str(person.dn), account(number, person, manager) | secret))
    partners = [contact(number) for number in range(1, 12)]
    entries += partners + groups(people, [dn for dn, _ in partners])

    company.write(folder, entries, staff + hires, pushed_groups(staff, hires))
    print(people[LOCKED_OUT].dn)


def place(number: int, person: Person) -> None:
    """Decides where the person's entry lies, what state it is in and what identifies it."""
    person.found_by = FOUND_BY[number % len(FOUND_BY)]
    if person.found_by in ("implicit-upn", "login"):
        person.login = person.nickname = person.local_part

    person.state = STATES.get(number, "active")
    person.enabled = number != DISABLED_IN_ENTRA
    if number == DOMAIN_ADMIN:
        person.hazard = "domain-admin"
    person.dn = f"CN={person.family_name}\\, {person.given_name},{CONTAINERS[number % len(CONTAINERS)]}"


def account(number: int, person: Person, manager: str | None) -> Attributes:
    return {
        "objectClass": "user",
        "sAMAccountName": person.login,
        "userAccountControl": DISABLED_ACCOUNT if person.state == "disabled" else NORMAL_ACCOUNT,
        "accountExpires": PAST_TIME if person.state == "expired" else None,
        "givenName": person.given_name,
        "sn": person.family_name,
        "displayName": f"{person.family_name}, {person.given_name}",
        "title": company.recorded_title(number, person),
        "department": person.department,
        "telephoneNumber": person.phone,
        "employeeNumber": person.employee_number if number % 4 != 3 else None,
        "manager": manager if number % 2 == 1 else None,
        "adminDescription": "User_NoO365Sync" if number % 8 == 2 else None,
    } | addresses(number, person)


def addresses(number: int, person: Person) -> Attributes:
    """The UPN and the mail addresses, of which only those that `found_by` allows match Entra ID's."""
    old_upn = f"{person.login}@corp.local"
    if person.found_by == "implicit-upn":
        return {}
    if person.found_by == "login":
        return {"userPrincipalName": old_upn}

    primary = person.mail
    alias = f"{person.login}@{DOMAIN}"
    if person.found_by == "alias":
        primary, alias = alias, primary

    if person.found_by == "upn":
        upn = person.user_name
    else:
        upn = old_upn if number % 2 == 0 else None
    return {
        "userPrincipalName": upn,
        "mail": primary,
        "proxyAddresses": [f"SMTP:{primary}", f"smtp:{alias}", f"X500:/o=Example/cn=Recipients/cn={person.login}"],
    }


def service_account(login: str) -> Attributes:
    password_never_expires = 65536
    return {
        "objectClass": "user",
        "sAMAccountName": login,
        "userPrincipalName": f"{login}@{DOMAIN}",
        "userAccountControl": NORMAL_ACCOUNT | password_never_expires,
    }


def contact(number: int) -> Entry:
    return f"CN=Partner {number},{CONTACTS}", {"objectClass": "contact", "mail": f"partner{number}@example.org"}


def groups(people: list[Person], partners: list[str]) -> list[Entry]:
    def department(name: str) -> list[str]:
        return company.dns(company.in_department(people, name))

    promotion: Attributes = {"changetype": "modify", "add": "member", "member": people[DOMAIN_ADMIN].dn}
    return [
        group("Engineering", GROUPS, SECURITY_GROUP, department("Engineering")),
        group("Helpdesk", GROUPS, SECURITY_GROUP, department("Support")[:4]),
        group("All Staff", GROUPS, DISTRIBUTION_GROUP, company.dns(people) + partners),
        group("Sales", LEGACY_GROUPS, SECURITY_GROUP, department("Sales")),
        group("Newsletter", LEGACY_GROUPS, DISTRIBUTION_GROUP, department("Marketing") + partners[:3]),
        (f"CN=Domain Admins,{USERS}", promotion),
    ]


def pushed_groups(staff: list[Person], hires: list[Person]) -> list[Group]:
    """Three existing groups and a new one. Each has a member that the directory lacks."""
    existing = [
        ("Engineering", GROUPS, "Engineering"),
        ("Sales", LEGACY_GROUPS, "Sales"),
        ("Newsletter", LEGACY_GROUPS, "Marketing"),
    ]
    pushed = [
        Group(name, f"CN={name},{container}", company.user_names(company.in_department(staff, department) + hires[:1]))
        for name, container, department in existing
    ]
    return [*pushed, Group("Onboarding", None, company.user_names(hires + staff[:3]))]


def group(name: str, container: str, group_type: int, members: list[str]) -> Entry:
    return f"CN={name},{container}", {
        "objectClass": "group",
        "sAMAccountName": name,
        "groupType": group_type,
        "mail": f"{name.lower().replace(' ', '-')}@{DOMAIN}" if group_type == DISTRIBUTION_GROUP else None,
        "member": members,
    }


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
