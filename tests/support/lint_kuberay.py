"""Checks a KubeRay manifest's pod templates and its other objects against Kubernetes' schemas."""

import sys
from pathlib import Path

import kubernetes_validate
import yaml

for document in yaml.safe_load_all(Path(sys.argv[1]).read_text()):
    objects = [document]
    if document["kind"] == "RayCluster":
        groups = [document["spec"]["headGroupSpec"], *document["spec"]["workerGroupSpecs"]]
        objects = [
            {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}, **group["template"]}
            for group in groups
        ]
    for each in objects:
        print(kubernetes_validate.validate(each, "1.33", strict=True), "is valid")
