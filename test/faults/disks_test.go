package faults

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"trivet/test/faults/hooks"
	"trivet/test/harness"
)

// cutPower kills nodes in the middle of a write, and loses a share of what they had not synced.
func cutPower(share float64) func(*scene, []*harness.Node, func()) {
	return func(s *scene, victims []*harness.Node, meanwhile func()) {
		var reports []func()
		for _, n := range victims {
			reports = append(reports, s.expectLog(n, hooks.ReportPowerCut))
		}
		for _, n := range victims {
			s.changeHooks(n, func(h *hooks.Settings) { h.PowerCut = share })
		}
		for i, n := range victims {
			reports[i]()
			n.WaitExit()
			s.changeHooks(n, func(h *hooks.Settings) { h.PowerCut = 0 })
		}
		meanwhile()
		s.revive(victims)
	}
}

// fillDisk fails a node's writes to its log. The node must stop, and come back once there is room.
func fillDisk(s *scene, victims []*harness.Node, meanwhile func()) {
	n := victims[0]
	refused := s.expectLog(n, hooks.ReportDiskFull)
	s.changeHooks(n, func(h *hooks.Settings) { h.DiskFull = true })
	meanwhile()
	// A node that is cut off has nothing to write until the network has healed.
	s.endings = append(s.endings, func() {
		refused()
		if code := n.WaitExit(); code <= 0 {
			s.Errorf("%s met a full disk and exited with code %d", n.Name, code)
		}
		s.changeHooks(n, func(h *hooks.Settings) { h.DiskFull = false })
		n.Start()
	})
}

// cutPowerAt kills a node at a step of its next snapshot. Its next start must clear away what is left.
func cutPowerAt(step hooks.SnapshotStep) func(*scene, func()) {
	return func(s *scene, meanwhile func()) {
		n := s.anyNode()
		cut := s.expectLog(n, hooks.ReportPowerCut)
		s.changeHooks(n, func(h *hooks.Settings) { h.PowerCutAt = step })
		// Writing makes the wait as long as the machine is slow, where a deadline would fail.
		for i := 0; i < 3*snapshotEntries && n.Running(); i++ {
			if write(n) != nil {
				time.Sleep(10 * time.Millisecond)
			}
		}
		cut()
		n.WaitExit()
		s.changeHooks(n, func(h *hooks.Settings) { h.PowerCutAt = 0 })
		unfinished, _ := filepath.Glob(filepath.Join(n.DataDir, "snapshots", "*.tmp"))
		s.tookHold(step != hooks.HalfWritten || len(unfinished) > 0, "%s has no unfinished snapshot", n.Name)
		meanwhile()

		n.Start()
		n.WaitReady()
		for _, path := range unfinished {
			if _, err := os.Stat(path); err == nil {
				s.judge(fmt.Errorf("%s has kept the unfinished snapshot %s", n.Name, filepath.Base(path)))
			}
		}
	}
}

// slowDisk makes each sync take longer than a prompt reply may, and far less than disk-timeout.
func slowDisk(s *scene, victims []*harness.Node, meanwhile func()) {
	var reports []func()
	for _, n := range victims {
		reports = append(reports, s.expectLog(n, hooks.ReportSlowSync))
		s.changeHooks(n, func(h *hooks.Settings) { h.SyncDelay = promptReply + promptReply/5 })
	}
	meanwhile()
	// A node that is cut off has nothing to sync until the network has healed.
	s.endings = append(s.endings, func() {
		for i, n := range victims {
			reports[i]()
			s.changeHooks(n, func(h *hooks.Settings) { h.SyncDelay = 0 })
		}
	})
}
