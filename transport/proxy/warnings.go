package proxy

import (
	"sync"
	"time"
)

// warningPause is the least time between two warnings of one kind. Clients that are turned away dial again at once.
const warningPause = 10 * time.Second

type warnings struct {
	mu   sync.Mutex
	last map[string]time.Time // by message
}

func (p *Proxy) warn(message string, attributes ...any) {
	w := &p.warnings
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Since(w.last[message]) >= warningPause {
		w.last[message] = time.Now()
		p.cfg.Logger.Warn(message, attributes...)
	}
}
