import json
from contextlib import ExitStack

import dagster as dg
import pytest
from dagster._core.remote_origin import InProcessCodeLocationOrigin
from dagster._core.types.loadable_target_origin import LoadableTargetOrigin
from dagster._core.workspace.context import WorkspaceProcessContext
from dagster._core.workspace.load_target import InProcessWorkspaceLoadTarget
from dagster_graphql.test.utils import execute_dagster_graphql

from energy_pipeline.defs.assembly import build_definitions
from energy_pipeline.defs.launch import open_instance

NODE = """
    query($key: AssetKeyInput!, $months: [String!]) {
        assetNodeOrError(assetKey: $key) { ... on AssetNode {
            staleStatusByPartition(partitions: $months)
            assetPartitionStatuses { ... on TimePartitionStatuses { ranges { status startKey endKey } } }
        } }
    }
"""


class Ui:
    """Does to a site what its operator can do in Dagster's UI, and asks what the UI asks."""

    def __init__(self, project, instance, code):
        self.project, self.instance, self.code = project, instance, code

    def materialize(self, *assets, month=None, tags=None):
        job = build_definitions(self.project).resolve_implicit_global_asset_job_def()
        return job.execute_in_process(
            instance=self.instance,
            asset_selection=[dg.AssetKey(name) for name in assets],
            partition_key=month,
            tags=tags,
            raise_on_error=False,
        )

    def failure(self, *assets, month=None):
        """The message of the step that fails."""
        [event] = self.materialize(*assets, month=month).get_step_failure_events()
        [entry] = self.instance.all_logs(self.instance.get_run_ids(limit=1)[0], of_type=event.event_type)
        return entry.dagster_event.step_failure_data.error.message

    def metadata(self, asset, month):
        records = dg.AssetRecordsFilter(dg.AssetKey(asset), asset_partitions=[month])
        return (
            self.instance.fetch_materializations(records, limit=1).records[0].asset_materialization.metadata
        )

    def statuses(self, asset):
        """By first and last month."""
        ranges = self._node(asset, [])["assetPartitionStatuses"]["ranges"]
        return {(each["startKey"], each["endKey"]): each["status"] for each in ranges}

    def staleness(self, asset, *months):
        return self._node(asset, list(months))["staleStatusByPartition"]

    def workspace(self):
        origin = InProcessCodeLocationOrigin(
            LoadableTargetOrigin(python_file=str(self.code), attribute="defs")
        )
        return WorkspaceProcessContext(self.instance, InProcessWorkspaceLoadTarget(origin))

    def _node(self, asset, months):
        with self.workspace() as workspace:
            variables = {"key": {"path": [asset]}, "months": months}
            return execute_dagster_graphql(workspace.create_request_context(), NODE, variables).data[
                "assetNodeOrError"
            ]


@pytest.fixture
def ui_of(tmp_path):
    instances, stack = [], ExitStack()

    def open_ui(project):
        code = tmp_path / f"site_{tmp_path.name}_{len(instances)}.py"
        paths = json.dumps([str(project.site.file), str(project.home)])
        code.write_text(
            "from energy_pipeline.defs.assembly import Project, build_definitions\n"
            f"defs = build_definitions(Project.open(*{paths}))\n"
        )
        instances.append(stack.enter_context(open_instance(project)))
        return Ui(project, instances[-1], code)

    with stack:
        yield open_ui
