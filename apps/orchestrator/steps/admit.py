from dataclasses import replace

from apps.core import snapshot
from apps.core.errors import Code, GatewayError
from apps.core.text import path_text
from apps.orchestrator import capabilities
from apps.orchestrator.call import Admitted, Request
from apps.providers import policy
from apps.tenants import limits
from apps.tenants.models import Scope


async def admit(request: Request) -> Admitted:
    await snapshot.refresh()
    caller = request.caller
    caller.require(Scope.INFER)
    limits.check_active(caller)
    capability = capabilities.get(request.capability)
    if not request.internal and not limits.may_run(caller, request.capability):
        raise GatewayError(
            Code.forbidden, f"'{request.capability}' is not among this credential's capabilities."
        )
    if capability.is_raw and not (request.chat or request.operation):
        raise GatewayError(
            Code.invalid_request, f"'{request.capability}' has a route of its own; see /api/docs."
        )
    if capability.input_schema and (problems := capability.input_schema.problems(request.input)):
        lines = [f"{path_text(['input', *path])}: {message}." for path, message in problems]
        raise GatewayError(Code.invalid_request, " ".join(lines))
    allowed = policy.for_call(
        caller.tenant.id,
        provider=request.provider,
        local_only=request.local_only,
        models=tuple(caller.key.allowed_models) if caller.key else (),
    )
    return Admitted(_with_pins(request), capability, allowed)


def _with_pins(request: Request) -> Request:
    """A key that is tied to a user or project spends that one's budget, and no other's."""
    for name, pinned in request.caller.pins.items():
        if getattr(request.context, name) not in ("", pinned):
            raise GatewayError(Code.forbidden, f"This credential is tied to the {name} '{pinned}'.")
        request = replace(request, context=replace(request.context, **{name: pinned}))
    return request
