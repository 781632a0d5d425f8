package cronfile

import (
	"errors"
	"strings"

	"trivet/transport/apijson"
	"trivet/transport/jobjson"
)

func (f *Files) readPolicies(all table) {
	for _, queue := range all.keys() {
		t := all.table(queue)
		policy := readPolicy(t)
		if err := jobjson.CheckQueue(queue); err != nil {
			all.fail(queue, "%w", err)
		}
		if _, err := policy.Stored(); err != nil {
			// The error begins with its key, which gives the line.
			key, cause, _ := strings.Cut(err.Error(), ": ")
			if t.has(key) {
				t.fail(key, "%w", errors.New(cause))
			} else {
				all.fail(queue, "%w", err)
			}
		}
		if earlier, taken := f.policyPlaces[queue]; taken {
			all.fail(queue, "the queue also has a policy at %s", earlier)
		}
		f.policyPlaces[queue] = all.place(queue)
		f.Queues = append(f.Queues, apijson.NamedPolicy{Queue: queue, Policy: &policy})
	}
}

func readPolicy(t table) apijson.Policy {
	t.allow("rate", "burst", "group_by", "group_concurrency", "group_rate", "priorities", "backoff", "on_error", "rescue_after", "release_unique")
	policy := apijson.Policy{
		Rate: t.text("rate"), Burst: t.number("burst"),
		GroupBy: t.text("group_by"), GroupConcurrency: t.number("group_concurrency"), GroupRate: t.text("group_rate"),
		Priorities: t.truth("priorities"), RescueAfter: t.duration("rescue_after"), ReleaseUnique: t.truth("release_unique"),
	}
	if t.has("backoff") {
		b := t.table("backoff")
		b.allow("base", "factor", "max", "jitter")
		policy.Backoff = &apijson.Backoff{Base: b.duration("base"), Factor: b.fraction("factor"), Max: b.duration("max"), Jitter: b.fraction("jitter")}
	}
	if actions := t.table("on_error"); len(actions.values) > 0 {
		policy.OnError = map[string]string{}
		for _, errType := range actions.keys() {
			policy.OnError[errType] = actions.text(errType)
		}
	}
	return policy
}
