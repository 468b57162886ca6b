"""The inputs of a logistic regression: LIBSVM text, or any other format with its labels."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sparsecov.models.logistic.classifier import Classifier, scores_of
from sparsecov.models.logistic.examples import Examples, examples_of
from sparsecov.models.logistic.settings import DEFAULT_LABELS
from sparsecov.problem.source import Source
from sparsecov.readers import libsvm
from sparsecov.readers.catalog import Request
from sparsecov.readers.choosing import choose
from sparsecov.readers.opening import locate, read_catalog, source_in
from sparsecov.readers.recognition import TEXT, is_libsvm
from sparsecov.readers.sources import as_source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

_LIBSVM = "libsvm"


class Input(NamedTuple):
    """A file, or - for standard input, and the options that say what to read of it."""

    data: str
    dataset: str | None = None
    transpose: bool = False
    labels: str | None = None
    feature_type: str | None = None


def input_of(values: Mapping[str, Any]) -> Input:
    """From options under their Python names."""
    return Input(**{name: values[name] for name in Input._fields if name in values})


def read_examples(given: Input, runtime: Runtime) -> tuple[Examples, int | None]:
    """The examples, and the index of the first feature if they are LIBSVM text."""
    with ExitStack() as stack:
        reader, request = _locate(given, runtime, stack)
        if reader == _LIBSVM:
            stored, first = libsvm.read_libsvm(request)
            return examples_of(as_source(stored, request.label, runtime), runtime), first
        try:
            source = _source(reader, request, given, given.labels or DEFAULT_LABELS)
        except InputError as error:
            if given.labels is None and "no labels called" in str(error):
                raise InputError(f"{error} (name the labels with --labels)") from error
            raise
        return examples_of(source, runtime), None


def read_scores(model: Classifier, given: Input, fitted: Mapping[str, Any], runtime: Runtime) -> Iterator[np.ndarray]:
    """The model's scores for the samples of a file, a batch at a time.

    `fitted` are the settings of the fit. A column that is called as its labels were is no feature. Its feature type
    holds in a file that has types, where a gene and an antibody may share a name.
    """
    with ExitStack() as stack:
        reader, request = _locate(given, runtime, stack)
        if reader == _LIBSVM:
            yield from _libsvm_scores(model, request)
            return
        request, source = replace(request, usual_feature_type=fitted.get("feature_type")), None
        if given.labels is None and not given.transpose:
            with suppress(InputError):
                source = _source(reader, request, given, fitted.get("labels") or DEFAULT_LABELS)
        if source is None or (source.shape[1] < len(model.weights) and (source.names is None or model.names is None)):
            source = _source(reader, request, given, given.labels)
        yield from scores_of(model, source, runtime)


def _locate(given: Input, runtime: Runtime, stack: ExitStack) -> tuple[str, Request]:
    reader, request = locate(given.data, runtime, stack)
    if reader != TEXT or not is_libsvm(request):
        return reader, request
    for name in Input._fields[1:]:
        if getattr(given, name):
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{request.label} is LIBSVM text, a label and a sample to a line; leave out {flag}")
    return _LIBSVM, request


def _source(reader: str, request: Request, given: Input, labels: str | None) -> Source:
    request = replace(request, transpose=given.transpose, labels=labels, feature_type=given.feature_type)
    catalog = read_catalog(reader, request)
    return source_in(catalog, choose(catalog, request, given.dataset), request)


def _libsvm_scores(model: Classifier, request: Request) -> Iterator[np.ndarray]:
    """An index means what it did in the fit. One that the fit never saw has no weight."""
    p = len(model.weights)
    first = _first_index(p, request) if model.first_index is None else model.first_index
    unseen = False
    for _, rows in libsvm.batches(request):
        features = rows.indices - first
        known = (features >= 0) & (features < p)
        if not unseen and not known.all():
            unseen = True
            text = f"has indices outside the model's {first} to {first + p - 1}, such as {rows.indices[~known][0]}"
            request.runtime.emit(Notice(f"{request.label} {text}; they are ignored"))
        rows.data *= np.where(known, model.weights.take(features, mode="clip"), 0.0)
        yield rows.sum(axis=1) + model.intercept


def _first_index(p: int, request: Request) -> int:
    """For a model of p features that was fitted to another format, where only the indices themselves can tell."""
    ranges = [(rows.indices.min(initial=1), rows.indices.max(initial=0)) for _, rows in libsvm.batches(request)]
    first, last = int(min(low for low, _ in ranges)), int(max(high for _, high in ranges))
    if last >= first + p:
        raise InputError(f"{request.label} has indices {first} to {last}, but the model has only {p:,} features")
    if first == 1 and last < p:
        text = f"has neither index 0 nor index {p}, so it is taken to count from 1, in the model's order of features"
        request.runtime.emit(Notice(f"{request.label} {text}; if it counts from 0, add 0:0 to a line"))
    return first
