"""What saved models and scripts rely on: each algorithm's parameters and outputs."""

from qgis.core import QgsApplication


def describe_algorithms():
    provider = QgsApplication.processingRegistry().providerById("geocenmf")
    return {
        algorithm.name(): {
            "parameters": {p.name(): _parameter(p) for p in algorithm.parameterDefinitions()},
            "outputs": {output.name(): output.type() for output in algorithm.outputDefinitions()},
        }
        for algorithm in provider.algorithms()
    }


def _parameter(parameter):
    facts = {
        "type": parameter.type(),
        "optional": bool(parameter.flags() & parameter.Flag.FlagOptional),
        "default": parameter.defaultValue(),
    }
    if parameter.type() == "enum":  # scripts give the index; the first word says what it means
        facts["choices"] = [option.split(":")[0] for option in parameter.options()]
    return facts
