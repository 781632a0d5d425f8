package runners

import (
	"log/slog"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/fsm"
	"trivet/fsm/cron"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/test/harness"
)

func TestANewLeaderCorrectsWhatAnOlderOneMisplanned(t *testing.T) {
	const expression = "0 9, 17 * * *" // which the older one read as 17:09
	cfg := clustertest.Config(t)
	entry := func(node *cluster.Node) (entry cron.Entry) {
		node.Peek(func(m *fsm.Machine) { entry, _ = m.Cron.Entry("e") })
		return entry
	}
	wrong := op.WallOf(time.Now().Truncate(24 * time.Hour).Add(48*time.Hour + 17*time.Hour + 9*time.Minute))
	t.Run("older leader", func(t *testing.T) {
		node := clustertest.StartWith(t, cfg)
		spec := cron.Spec{Name: "e", Schedule: expression, Job: (&jobs.Job{Queue: "q", Type: "T"}).Pack()}
		harness.Eventually(t, "its plan", func() error {
			if _, err := cluster.Do(t.Context(), node, &cron.Configure{Entries: []cron.Spec{spec}}); err != nil {
				return err
			}
			_, err := cluster.Do(t.Context(), node, &cron.Fire{Name: "e", Revision: entry(node).Revision, Next: cron.Occurrence{At: wrong, Local: wrong}})
			return err
		})
	})
	node := clustertest.StartWith(t, cfg, func(node *cluster.Node) { LeadCron(node, slog.New(slog.DiscardHandler)) })
	harness.WaitFor(t, "a new plan", func() bool { return entry(node).Next.At != wrong && entry(node).Next.At != 0 })
	if next := entry(node).Next.At.Time(); time.Until(next) > 16*time.Hour || next.Minute() != 0 || next.Hour() != 9 && next.Hour() != 17 {
		t.Errorf("the next occurrence is %v", next)
	}
}
