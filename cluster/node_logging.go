package cluster

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// repeatPause is how long a warning is held back after it was last logged.
// Most describe a condition that is met again at every retry.
const repeatPause = 30 * time.Second

// logFilter keeps a node's log quiet. It demotes repeated warnings to debug level.
type logFilter struct {
	muted atomic.Bool

	mu     sync.Mutex
	warned map[string]time.Time // by message; those are constants, so it stays small
}

func (f *logFilter) wrap(logger *slog.Logger) *slog.Logger {
	f.warned = map[string]time.Time{}
	return slog.New(filtered{logger.Handler(), f})
}

// mute ends the log. Goroutines of Raft and memberlist outlive their shutdown, and complain of closed sockets.
func (f *logFilter) mute() { f.muted.Store(true) }

// close is mute, and also waits for a write under way. That can hang with the disk.
func (f *logFilter) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.mute()
}

type filtered struct {
	slog.Handler
	*logFilter
}

func (h filtered) Handle(ctx context.Context, record slog.Record) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if record.Level == slog.LevelWarn {
		if record.Time.Sub(h.warned[record.Message]) < repeatPause {
			record.Level = slog.LevelDebug
		} else {
			h.warned[record.Message] = record.Time
		}
	}
	if h.muted.Load() || !h.Enabled(ctx, record.Level) {
		return nil
	}
	return h.Handler.Handle(ctx, record)
}

func (h filtered) WithAttrs(attrs []slog.Attr) slog.Handler {
	return filtered{h.Handler.WithAttrs(attrs), h.logFilter}
}
