package cluster

import (
	"log/slog"
	"strings"
	"testing"
)

func TestAWarningIsLoggedOnceAndNothingAfterTheEnd(t *testing.T) {
	var filter logFilter
	var log strings.Builder
	logger := filter.wrap(slog.New(slog.NewTextHandler(&log, nil))).With("library", "raft")
	logger.Warn("repeated")
	logger.Warn("repeated")
	filter.mute()
	logger.Warn("late")
	if got := log.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, "repeated") {
		t.Fatal(got)
	}
}
