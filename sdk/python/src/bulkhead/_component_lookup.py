"""Finds the container that provides a component, since a URI names only the component's family."""

from typing import Any

from . import _calls, _errors, _payloads
from ._component_spec import ComponentSpec
from ._connection import Connection
from .v1 import supervisor_pb2 as wire

Description = dict[str, Any]
"""A component as the action `$families` describes it, with keys such as `kind`, `inputs` and `resumable`."""


def find_component(
    connection: Connection, spec: ComponentSpec, container_id: str | None
) -> tuple[wire.Target, Description]:
    """Returns the container that has the component, and the component's description.

    With a `container_id`, only that container is considered.
    """
    container = _find_container(connection, spec.family, container_id)
    components = _list_components(connection, container.id, spec.family)
    if spec.name not in components:
        raise _errors.NotFoundError(f"there is no component {spec}; there are {', '.join(sorted(components))}")
    return wire.Target(id=container.id, instance=container.instance), components[spec.name]


def _find_container(connection: Connection, family: str, container_id: str | None) -> wire.ContainerStatus:
    containers = connection.request("List", wire.ListRequest(), wire.ListResponse).containers
    candidates = [
        container
        for container in containers
        if container.state not in ("stopped", "failed") and container_id in (None, container.id)
    ]

    matches = [container for container in candidates if _has_action_of_family(container, family)]

    # A container's actions are unknown until one of its processes has started, so such a container has to be asked.
    for container in candidates:
        if container.actions or container.state == "backoff":
            continue
        if _ask_for_family(connection, container.id, family):
            matches.append(container)

    # A container whose id is the family's name takes precedence over the others.
    for container in matches:
        if container.id == family:
            return container

    if not matches:
        quoted_id = "" if container_id is None else f" `{container_id}`"
        raise _errors.NotFoundError(f"no running container{quoted_id} has the family `{family}`; create or start one")
    if len(matches) > 1:
        first_two = " and ".join(f"`{container.id}`" for container in matches[:2])
        raise _errors.InvalidError(f"containers {first_two} both have `{family}`; say which with `container`")
    return matches[0]


def _has_action_of_family(container: wire.ContainerStatus, family: str) -> bool:
    return any(action.name.startswith(f"{family}.") for action in container.actions)


def _ask_for_family(connection: Connection, container_id: str, family: str) -> bool:
    """Calls a container to learn whether it has the family. A failed call counts as no."""
    try:
        return bool(_list_components(connection, container_id, family))
    except _errors.Error:
        return False


def _list_components(connection: Connection, container_id: str, family_name: str) -> dict[str, Description]:
    """Returns a container's components of one family, by name."""
    request = _calls.build_request(container_id, "$families", b"", None)
    reply = _calls.call(connection, request, {})
    families = _payloads.decode(reply, "the plugin's list of families", _errors.PluginError)

    components = {}
    for family in families:
        if family["name"] == family_name:
            for component in family["components"]:
                components[component["name"]] = component
    return components
