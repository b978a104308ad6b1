from typing import Any

from django import template

register = template.Library()


@register.simple_tag(takes_context=True)
def home_page(context: template.RequestContext) -> dict[str, Any]:
    from apps.console.home import page  # Django imports every tag library while the apps are still loading

    return page.build(context.request)


@register.simple_tag
def providers_without_rows() -> list[str]:
    """Those that serve with no set-up."""
    from apps.core import loop, snapshot
    from apps.providers import registry

    loop.run_sync(snapshot.refresh())
    targets = registry.current.value.targets.values()
    serving = [one.provider for one in targets if not isinstance(one.client, registry.BuiltInEmbedder)]
    return sorted({provider.name for provider in serving if provider.pk is None})
