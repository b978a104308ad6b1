from apps.core import snapshot
from apps.core.errors import Code, GatewayError
from apps.core.text import path_text
from apps.orchestrator import capabilities
from apps.orchestrator.call import Admitted, Request
from apps.tenants.models import Scope


async def admit(request: Request) -> Admitted:
    await snapshot.refresh()
    request.caller.require(Scope.INFER)
    capability = capabilities.get(request.capability)
    if capability.input_schema and (problems := capability.input_schema.problems(request.input)):
        lines = [f"{path_text(['input', *path])}: {message}." for path, message in problems]
        raise GatewayError(Code.invalid_request, " ".join(lines))
    return Admitted(request, capability)
