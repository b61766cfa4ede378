"""The people of a made-up company, and the two files that describe them: LDIF and Entra ID's roster."""

import base64
import json
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path

BASE = "dc=example,dc=com"
DOMAIN = "example.com"
# The lengths of these two lists have no common factor, so the first 391 full names all differ.
GIVEN_NAMES = [
    "John", "Amara", "Boris", "Chen", "Dana", "Emil", "Farah", "Goran", "Hana", "Ivan", "Kofi", "Lena",
    "Marco", "Maya", "Nils", "Olga", "Priya", "Jane", "Rosa", "Sami", "Sofia", "Viktor", "Wanda",
]
FAMILY_NAMES = [
    "Doe", "Adler", "Brandt", "Costa", "Evans", "Fischer", "Gupta", "Haddad", "Ito", "Jensen", "Kowalski",
    "Lopez", "Meyer", "Novak", "Okafor", "Petrov", "Quinn",
]
DEPARTMENTS = ["Engineering", "Sales", "Support", "Finance", "Marketing"]
TITLES = ["Analyst", "Specialist", "Coordinator", "Consultant"]
TEAM_SIZE = 10

Attributes = dict[str, str | int | bytes | list[str] | None]
Entry = tuple[str, Attributes]


@dataclass
class Person:
    """Someone as Entra ID knows them. tests/gateway/old_directory/roster.rs explains the fields."""

    user_name: str
    mail: str
    nickname: str
    given_name: str
    family_name: str
    title: str
    department: str
    phone: str
    employee_number: str
    manager: str | None = None
    enabled: bool = True
    dn: str | None = None
    login: str | None = None
    found_by: str | None = None
    state: str | None = None
    hazard: str | None = None

    @property
    def full_name(self) -> str:
        return f"{self.given_name} {self.family_name}"

    @property
    def local_part(self) -> str:
        return self.user_name.split("@")[0]


@dataclass
class Group:
    """A group as Entra ID knows it, and the entry that it really is."""

    display_name: str
    dn: str | None
    members: list[str] = field(default_factory=list)


def employees(count: int) -> list[Person]:
    """People with an account. Each has a short login: jdoe, then jdoe2."""
    people: list[Person] = []
    logins: Counter[str] = Counter()
    for number in range(count):
        person = new_person(
            number, GIVEN_NAMES[number % len(GIVEN_NAMES)], FAMILY_NAMES[number % len(FAMILY_NAMES)]
        )
        login = (person.given_name[0] + person.family_name).lower()
        logins[login] += 1
        person.login = login if logins[login] == 1 else f"{login}{logins[login]}"
        person.nickname = person.login
        person.state = "active"
        if number > 0:
            person.manager = people[(number - 1) // TEAM_SIZE].user_name
        people.append(person)
    return people


def new_hires(manager: Person) -> list[Person]:
    """People with no account. All but the first have a name that invites a mistake."""
    names = [
        ("Nora", "Newton", "nora.newton", None),
        ("Julia", "Doe", "julia.doe", "colleagues-login"),
        ("Tom", "Baker", "tom.baker", "stale-member"),
        ("Rita", "Oot", "rita.oot", "system-name"),
        ("Robin", "Root", "root", "system-name"),
        ("Zoë", "Müller-Łęcka", "zoe.muller-lecka", "non-ascii"),
    ]
    hires = []
    for number, (given_name, family_name, local_part, hazard) in enumerate(names, start=900):
        person = new_person(number, given_name, family_name, local_part)
        person.manager = manager.user_name
        person.hazard = hazard
        hires.append(person)
    return hires


def new_person(number: int, given_name: str, family_name: str, local_part: str = "") -> Person:
    local_part = local_part or f"{given_name}.{family_name}".lower()
    return Person(
        user_name=f"{local_part}@{DOMAIN}",
        mail=f"{local_part}@{DOMAIN}",
        nickname=local_part,
        given_name=given_name,
        family_name=family_name,
        title=TITLES[number % len(TITLES)],
        department=DEPARTMENTS[number % len(DEPARTMENTS)],
        phone=f"+44 20 7946 0{number:03}",
        employee_number=f"E{1000 + number}",
    )


def recorded_title(number: int, person: Person) -> str:
    """The title in the directory, which has missed every sixth person's promotion."""
    return "Trainee" if number % 6 == 5 else person.title


def in_department(people: list[Person], department: str) -> list[Person]:
    return [person for person in people if person.department == department]


def dns(people: list[Person]) -> list[str]:
    return [person.dn for person in people if person.dn]


def user_names(people: list[Person]) -> list[str]:
    return [person.user_name for person in people]


def unit(dn: str) -> Entry:
    return dn, {"objectClass": "organizationalUnit", "ou": dn.split(",")[0].split("=")[1]}


def write(folder: Path, entries: list[Entry], people: list[Person], groups: list[Group]) -> None:
    """Writes initial.ldif and roster.json."""
    ldif = "\n".join(ldif_record(entry) for entry in entries)
    (folder / "initial.ldif").write_text(ldif, encoding="ascii")

    roster = {"people": [asdict(person) for person in people], "groups": [asdict(group) for group in groups]}
    (folder / "roster.json").write_text(json.dumps(roster, indent=1), encoding="ascii")


def ldif_record(entry: Entry) -> str:
    dn, attributes = entry
    lines = [f"dn: {dn}\n"]
    for name, values in attributes.items():
        for value in values if isinstance(values, list) else [values]:
            if isinstance(value, bytes):
                lines.append(f"{name}:: {base64.b64encode(value).decode()}\n")
            elif value is not None:
                lines.append(f"{name}: {value}\n")
    return "".join(lines)
