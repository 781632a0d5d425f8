package server

import (
	"testing"

	"trivet/test/must"
)

func TestTheMemoryBudgetFollowsWhatIsAvailableUnlessItIsGiven(t *testing.T) {
	const MiB = 1 << 20
	for _, c := range []struct {
		setting                  string
		available, budget, limit uint64 // in MiB
	}{
		{"auto", 128, 32, 83},
		{"auto", 512, 274, 428},
		{"Auto", 16384, 11611, 14713},
		{"auto", 0, 0, 0},
		{"0", 512, 0, 0},
		{"1GiB", 2048, 1024, 1600},
		{"1GiB", 1024, 1024, 1600},
	} {
		var setting memoryBudget
		must.Succeed(t, setting.UnmarshalText([]byte(c.setting)))
		budget := setting.bytes(c.available * MiB)
		limit := collectorLimit(budget, c.available*MiB)
		if budget/MiB != c.budget || budget > 0 && limit/MiB != c.limit {
			t.Errorf("%s of %d MiB: a budget of %d MiB, and the collector's limit at %d", c.setting, c.available, budget/MiB, limit/MiB)
		}
	}
}
