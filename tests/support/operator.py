from apps.operators.models import OperatorKey


def operator_key(name="backend", **fields):
    key = OperatorKey(name=name, **fields)
    secret = key.set_secret()
    key.save()
    return secret
