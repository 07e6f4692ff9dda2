"""Give a user's program no more rights than the user who called fairwire."""

import pwd
from pathlib import Path

NEVER_KEPT = "-sys_admin,-sys_ptrace,-sys_module"  # with these capabilities, root could leave its namespaces


def callers_rights(environment: dict[str, str]) -> tuple[list[str], dict[str, str]]:
    """Return the words that start a command as the user who called, and that user's variables.

    Under sudo, that is the user who typed it.
    """
    words = ["setpriv", "--no-new-privs", "--inh-caps=-all"]
    user_id = environment.get("SUDO_UID", "")
    is_under_sudo = user_id.isdecimal() and int(user_id) != 0 and not _is_in_user_namespace()
    if not is_under_sudo:
        return [*words, f"--bounding-set={NEVER_KEPT}"], environment

    group_id = environment.get("SUDO_GID", user_id)
    words += [f"--reuid={user_id}", f"--regid={group_id}", "--bounding-set=-all"]
    try:
        user = pwd.getpwuid(int(user_id))
    except KeyError:
        return [*words, "--clear-groups"], environment
    users_own = {"HOME": user.pw_dir, "USER": user.pw_name, "LOGNAME": user.pw_name}
    return [*words, "--init-groups"], environment | users_own


def _is_in_user_namespace() -> bool:
    """Return whether this process is root only in a namespace that an ordinary user made."""
    _inside, _outside, user_count, *_ = Path("/proc/self/uid_map").read_text().split()
    return int(user_count) == 1
