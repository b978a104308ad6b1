"""Every call, from any way in, runs through here. The steps are in the `steps` package."""

import logging

from apps.core.errors import GatewayError, internal_error
from apps.orchestrator.call import Admitted, Answer, Request
from apps.orchestrator.models import Call
from apps.orchestrator.steps.admit import admit
from apps.orchestrator.steps.finish import finish
from apps.orchestrator.steps.generate import generate
from apps.orchestrator.steps.prepare import prepare
from apps.orchestrator.steps.without_model import by_rule, fall_back

logger = logging.getLogger(__name__)


async def run(request: Request) -> Call:
    """Returns the call's committed record, or raises a GatewayError. Run it with `core.loop.run`."""
    call = await admit(request)
    outcome: Answer | GatewayError
    try:
        outcome = await by_rule(call) or await _by_model(call)
    except GatewayError as error:
        outcome = fall_back(call, error) or error
    except Exception:  # a bug must not lose what the call has already spent
        logger.exception("Call %s crashed", request.id)
        outcome = internal_error()
    return await finish(call, outcome)


async def _by_model(call: Admitted) -> Answer:
    prepared = prepare(call)
    return await generate(prepared)
