"""A rig whose missions come as orders, and whose planner can be killed while the controller goes on."""

from stl_planner.execution.dispatcher import Dispatcher
from stl_planner.execution.executive import Executive
from stl_planner.execution.journal_keeper import JournalKeeper
from stl_planner.execution.journal_store import JournalStore
from stl_planner.execution.orders import Order
from stl_planner.execution.status import StatusReport
from stl_planner.io.spec_request import SpecRequest
from test.support.rig import Rig
from test.support.statuses import contradiction_in

EPOCH = 1.7e9
CANCEL = SpecRequest("", None)


class Client:
    def __init__(self):
        self.feedbacks, self.result = [], None

    def feedback(self, report):
        assert self.result is None
        self.feedbacks.append(report)

    def finish(self, report):
        assert self.result is None
        assert not contradiction_in(report.state, report.code, report), report
        self.result = report


class DispatchRig(Rig):
    """The journal is in `folder`. With `autostart`, the task is the mission file's spec."""

    def __init__(self, task, folder, autostart=False, period=0.1, explainer=None, **options):
        self.path, self.autostart, self.explainer = folder / "journal.json", autostart, explainer
        self.log, self.messages = [], 0
        super().__init__(task, period, explainer=explainer, **options)

    wall = property(lambda self: EPOCH + self.now)

    def start(self):
        self.executive = Executive(self.executive.options, self.task.frame, self.explainer)
        keeper = JournalKeeper(self.executive, JournalStore(self.path, self.log.append), lambda: self.wall)
        self.dispatcher, self._running = Dispatcher(self.executive, keeper, self.log.append), []
        self._last_command = None
        self.dispatcher.start(self.task if self.autostart else None, self.now)

    def restart(self, seconds=3.0, is_clean=False):
        """The planner is down for so long."""
        if is_clean:
            self.dispatcher.shut_down(self.now)
        self.dispatcher = None
        self.run(seconds)
        self.start()
        return self

    def request(self, task=None, spec_id="errand", is_anonymous=False):
        return SpecRequest(spec_id, task or self.task, is_anonymous)

    def send(self, request=None, sent=None):
        """A new message, or the one that was `sent` then. Gives what a later call needs to repeat it."""
        self.messages += 1
        order = Order(sent or int(self.wall * 1e9) + 1000 * self.messages)
        self._deliver(order, request or self.request())
        return {"request": request, "sent": order.sent}

    def goal(self, request=None):
        order = Order(is_goal=True, client=Client())
        self._deliver(order, request or self.request())
        return order

    def call(self, method, *arguments):
        """As a service does it."""
        answer = getattr(self.dispatcher, method)(*arguments, self.now)
        self._solve()
        self.collect()
        return answer

    def _deliver(self, order, request):
        self.dispatcher.expect(order)
        self.call("carry_out", order, request)

    def poll(self):
        return self.dispatcher and self.dispatcher.poll(self.now)

    def drain(self):
        if self.dispatcher is None:
            return []
        events = self.executive.drain()
        self.dispatcher.settle([event for event in events if isinstance(event, StatusReport)], self.now)
        return events

    def _solve(self):
        if self.dispatcher is not None:
            super()._solve()

    def stands(self, seconds):
        """Whether the robot stays where it is for so long, after a second to brake."""
        place = self.run(1).place.copy()
        return (self.run(seconds).place == place).all()
