"""From arguments to configurations, through Hydra.

Hydra's grammar rejects much of what people name their columns and folders, so the values of keys
that hold such text are taken as typed and set after Hydra has composed the rest.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from itertools import product
from typing import Any, NamedTuple

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hawkes_dist.cli.config import hydra_keys, schema
from hawkes_dist.cli.config.arguments import COMMANDS, Arguments, conf_folder, did_you_mean
from hawkes_dist.cli.config.keys import keys_of
from hawkes_dist.errors import InputError
from hawkes_dist.io.files import without_secrets
from hawkes_dist.options.fit_options import MAY_BE_CHOSEN

_PATHS = {
    "out",
    "model.mask",
    "baseline.covariates",
    "covariates",
    "model.warm_start",
    "map.geojson",
    "data.windows",
    "cluster.cache",
    "scratch",
    "neighbours",
}
_SINGLE = _PATHS | {"sequence", "map.key", "cluster.address"}
_SINGLE |= {
    f"data.{key}"
    for key in "start end time_format timezone decimal separator sheet resolution".split()
} | {"data.mark", "data.count"}
_LISTS = {
    "data.time",
    "data.node",
    "data.sequence",
    "map.nodes",
    "baseline.cuts",
    "baseline.factors",
    "history",
    "files",
}
_WHERE = "data.where."
_ITEM = re.compile(
    r"""\s*(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|\[(?:'[^']*'|"[^"]*"|[^\]])*\])\s*(?=,|$)|[^,]+"""
)


class Job(NamedTuple):
    config: Any  # an instance of the command's schema
    swept: dict[str, str]  # the overrides that tell it from the others in a sweep


def is_path(key: str) -> bool:
    return key in _PATHS


def jobs(
    arguments: Arguments, files: list[str], inherited: dict[str, Any] | None = None
) -> list[Job]:
    """One job, or a sweep's. None is left once `--cfg` has printed them."""
    with _explained(arguments), initialize_config_dir(conf_folder(), version_base="1.3"):
        multirun = arguments.multirun or "hydra.mode=MULTIRUN" in arguments.overrides
        overrides = map(_spelled_out, arguments.overrides)
        choices = {_key(word): _choices(word, multirun) for word in overrides}
        first_words = tuple(words[0] for words in choices.values())
        first = _compose(arguments, list(first_words), inherited)
        for key, values in (first.hydra.sweeper.params or {}).items():
            if key == "files":
                choices[key] = [f"files={quoted(file)}" for file in files] or ["files=[]"]
            elif not any(_key(key).replace(" ", "") == given.replace(" ", "") for given in choices):
                choices[_key(key)] = _choices(f"{key}={values}", True)
        found = []
        combinations = list(product(*choices.values()))
        for number, words in enumerate(combinations):
            config = first if words == first_words else _compose(arguments, list(words), inherited)
            if arguments.cfg in ("hydra", "all"):
                print(OmegaConf.to_yaml({"hydra": config.hydra}))
            varying = [
                word
                for word, options in zip(words, choices.values(), strict=True)
                if len(options) > 1
            ]
            built = _built(arguments, config, list(words), files)
            if arguments.config_dir or any(key.startswith("hydra") for key in choices):
                _honour_hydra(arguments, config, built, number if len(combinations) > 1 else None)
            found.append(
                Job(built, {_key(word): word.partition("=")[2].strip("'") for word in varying})
            )
    if arguments.cfg:
        print(
            "---\n".join(as_yaml(job.config) for job in found if arguments.cfg != "hydra"), end=""
        )
        return []
    if len(found) > 1 and COMMANDS[arguments.command].schema is not schema.Fit:
        raise InputError(f"Only fit can sweep. Run {arguments.command} once for each value.")
    return found


def one_config(
    arguments: Arguments, files: list[str], inherited: dict[str, Any] | None = None
) -> Any:
    found = jobs(arguments, files, inherited)
    if not found:
        raise SystemExit(0)
    return found[0].config


def as_yaml(config: Any) -> str:
    return without_secrets(yaml.safe_dump(asdict(config), sort_keys=False, allow_unicode=True))


def _key(word: str) -> str:
    return word.partition("=")[0].lstrip("+~")


def _spelled_out(word: str) -> str:
    """Hydra would merge a list of baselines into one, and has no file for a name with parts."""
    key, _, value = word.partition("=")
    if key == "validation" and not value.startswith("{"):  # as in Python
        return f"validation.fraction={value}"
    return f"baseline.factors={value}" if key == "baseline" and re.search(r"[\[:]", value) else word


def _option_of(key: str) -> str:
    """The argument of `fit` that a key sets."""
    section, _, name = key.partition(".")
    whole = section in ("baseline", "penalty") and name not in ("covariates", "shrinkage")
    return section if whole else name


def _is_text(word: str) -> bool:
    return "=" in word and (_key(word) in _SINGLE | _LISTS or _key(word).startswith(_WHERE))


def quoted(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def text_value(value: str, may_be_list: bool) -> Any:
    """As typed, but for null, Hydra's quotes, and [a,b] where a list can stand."""
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return re.sub(r"\\([\\'\"])", r"\1", value[1:-1])
    if may_be_list and value.startswith("[") and value.endswith("]"):
        return [text_value(item.strip(), False) for item in _ITEM.findall(value[1:-1])]
    return None if value in ("null", "") else value


def _choices(word: str, multirun: bool) -> list[str]:
    key, _, value = word.partition("=")
    if _is_text(word):
        sweeping = multirun and _key(word) not in ("out", "data.decimal", "data.separator")
        return [f"{key}={item}" for item in (_ITEM.findall(value) if sweeping else []) or [value]]
    override = OverridesParser.create().parse_overrides([word])[0]
    if not override.is_sweep_override():
        return [word]
    if not multirun:
        raise InputError(
            f"{word} has several values. Add --multirun to try each, or write a list as "
            f"{key}=[{value}]."
        )
    return [f"{key}={item}" for item in override.sweep_string_iterator()]


def _compose(arguments: Arguments, words: list[str], inherited: dict[str, Any] | None) -> Any:
    kind, store = COMMANDS[arguments.command].schema, ConfigStore.instance()
    if kind is schema.Fit:
        store.store("fit_schema", kind)
    else:
        store.store("command", OmegaConf.merge(kind, _escaped(inherited or {})))
    words = [re.sub(r"^data\.where=", "++data.where=", w) for w in words if not _is_text(w)]
    known = [*keys_of(kind), "experiment", *hydra_keys.FOLDER_KEYS]
    for key in (_key(word) for word in words if word.startswith("+")):  # Hydra would add any key
        if not any(f"{name}.".startswith(f"{key}.") for name in known):
            raise _unknown(arguments, key)
    if arguments.config_dir:
        if not os.path.isdir(arguments.config_dir):
            raise InputError(
                f"--config-dir {arguments.config_dir} is not a folder. Check the path."
            )
        words.insert(
            0, f"hydra.searchpath=[{quoted('file://' + os.path.abspath(arguments.config_dir))}]"
        )
    return compose("fit" if kind is schema.Fit else "command", words, return_hydra_config=True)


def _escaped(value: Any) -> Any:
    """Text that OmegaConf will not take for an interpolation or a missing value."""
    if isinstance(value, dict):
        return {key: _escaped(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_escaped(each) for each in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _built(arguments: Arguments, config: Any, words: list[str], files: list[str]) -> Any:
    kind = COMMANDS[arguments.command].schema
    known = keys_of(kind)
    fields = OmegaConf.masked_copy(config, [key for key in config if key != "hydra"])
    built: Any = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(kind), fields))
    if files:
        built.files = files
    if kind is schema.Fit:
        built.given = sorted(
            {*built.given, *map(_option_of, map(_key, words))} & {*MAY_BE_CHOSEN, "max_passes"}
        )
    for word in filter(_is_text, words):
        key, text = _key(word), word.partition("=")[2]
        value = text_value(text, key not in _SINGLE)
        if key.startswith(_WHERE) and "data.where" in known:
            built.data.where[key.removeprefix(_WHERE)] = value
            continue
        if key not in known:
            raise _unknown(arguments, key)
        if key == "out" and value and re.search(r"\$\{[\w.]+\}", text):
            value = re.sub(
                r"\$\{([\w.]+)\}",
                lambda m: str(OmegaConf.select(fields, m[1], default=m[0])),
                value,
            )
        section, _, name = key.rpartition(".")
        setattr(
            getattr(built, section) if section else built,
            name,
            [value] if key == "files" and isinstance(value, str) else value,
        )
    return built


def _honour_hydra(arguments: Arguments, config: Any, built: Any, number: int | None) -> None:
    changed = hydra_keys.changed_keys(
        config, _compose(replace(arguments, config_dir=None), [], None)
    )
    if changed and not isinstance(built, schema.Fit | schema.Prepare):
        raise InputError(
            f"{arguments.command} makes no folder, so {min(changed)} cannot apply. Leave it out."
        )
    if changed:
        # With the values that were taken as typed, so that a folder's name may hold them too.
        whole = OmegaConf.create(
            {"hydra": OmegaConf.to_container(config.hydra)} | _escaped(asdict(built))
        )
        built.out = hydra_keys.folder_of(whole, changed, built.out, number)


def _unknown(arguments: Arguments, key: str) -> InputError:
    keys = [*keys_of(COMMANDS[arguments.command].schema), *os.listdir(conf_folder())]
    return InputError(
        f"Unknown key {key}.{did_you_mean(key, keys)} `hawkes-dist {arguments.command} --help` "
        "lists the keys."
    )


@contextmanager
def _explained(arguments: Arguments) -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        options = f" The choices are {', '.join(error.options)}." if error.options else ""
        raise InputError(f"There is no config {error.missing_cfg_file}.{options}") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        if unknown := re.match(r"Could not override '([^']+)'", str(error)):
            raise _unknown(arguments, unknown[1]) from None
        if wrong := re.search(
            r"Value ('.*') of .* to (\w+)\s+full_key: (\S+)", f"{error}\n{error.__cause__}"
        ):
            kind = {"Float": "a number", "Integer": "a whole number"}.get(wrong[2], wrong[2])
            raise InputError(f"{wrong[3]} must be {kind}, not {wrong[1]}.") from None
        lines = [
            line.strip()
            for each in (error, error.__cause__)
            if each
            for line in str(each).splitlines()[:2]
        ]
        cause = ". ".join(
            dict.fromkeys(line for line in lines if line and not line.startswith("See http"))
        )
        raise InputError(f"{cause}. See `hawkes-dist {arguments.command} --help`.") from None
