"""Generated values that several property tests share."""

from itertools import pairwise

from hypothesis import strategies as st

# Rich in what means something to JSON, to Markdown or to a stream's framing.
_MARKS = [
    *"ab{}[]\"'\\:, \n\r\té世😀\u2028\x00",
    "```",
    "\n```json\n",
    "data: ",
    "\n\n",
    "[DONE]",
    "</think>",
]
awkward_text = st.lists(st.sampled_from(_MARKS), max_size=6).map("".join)


def json_values(text=awkward_text):
    numbers = st.integers(-(2**63), 2**63) | st.floats(allow_nan=False, allow_infinity=False)
    return st.recursive(
        st.none() | st.booleans() | numbers | text,
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(text, inner, max_size=3),
        max_leaves=6,
    )


def json_objects(text=awkward_text):
    return st.dictionaries(text, json_values(text), max_size=3)


def split(whole, random):
    """Into few pieces or many, some of them empty."""
    count = random.choice([0, 1, 3, 10, min(2 * len(whole), 300)])
    cuts = sorted(random.choices(range(len(whole) + 1), k=count))
    return [whole[start:end] for start, end in pairwise([0, *cuts, len(whole)])]


def interleave(queues, random):
    """Each queue keeps its own order."""
    turns = [iter(queue) for queue in queues]
    turns = [turn for turn, queue in zip(turns, queues, strict=True) for _ in queue]
    random.shuffle(turns)
    return [next(turn) for turn in turns]


randoms = st.randoms(
    use_true_random=True
)  # seeded by Hypothesis, and far quicker than a draw for each number
