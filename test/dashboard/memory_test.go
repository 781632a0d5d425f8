package dashboard

import (
	"testing"

	"trivet/test/must"
	"trivet/test/wire"
)

func testDeletingAndMemory(t *testing.T, s site) {
	client := wire.Dflockd(t, s.node.Dflockd())
	for page, verb := range map[string]string{"Keys": "kset", "Counters": "incr", "Lists": "rpush"} {
		for _, key := range []string{hostile("old&"), "old&1", "old&2", "older"} {
			_, err := client.OK(verb, key, "1")
			must.Succeed(t, err)
		}
		s.visit(page)
		s.clickInRow(hostile("old&"), "Delete")
		s.answer(hostile("old&"), "Delete")
		s.isTold("Deleted the")
		s.search("old&")
		s.seesRows(2)
		s.click("Delete matching")
		s.answer("old&", "Delete matching")
		s.isTold("Deleted 2")
		s.visit(page)
		s.seesRow("older")
	}
	s.visit("Keys")
	s.click("Delete all")
	s.answer("Delete all", "Delete all")
	s.sees(".empty", "No keys")
	s.visit("Batches")
	s.clickInRow("", "Delete")
	s.answer("Its jobs go on", "Delete")
	s.isTold("Deleted the batch")

	s.visit("Memory")
	s.seesRow("counters 2")
	s.holds(`document.querySelector('input[aria-label="Idle counters"]').value = '7 days'`)
	s.look("memory")
	s.click("Set")
	s.answer("idle counters after 7 days", "Set")
	s.sees(".facts", "after 7d")

	s.sees(".facts", "the latest 100,000, within 32 MiB and 7d", "purged")
	s.click("Edit")
	s.save("jobs", "500", "args", "kept")
	s.sees(".facts", "the latest 500, within 32 MiB and 7d", "Arguments kept")
	s.visit("History")
	s.click("Clear history")
	s.answer("Forget all", "Clear history")
	s.sees(".empty", "No job has ended")
}
