package proxy

import (
	"sync/atomic"
	"time"
)

// outageLimit is how long the cluster can be out of reach before a client may give up on its connection.
const outageLimit = 3 * time.Second

// processStart gives atomic times a monotonic base.
var processStart = time.Now()

// outages counts the times that no node was ready for long, or that the proxy itself was frozen.
// A client that hangs up after one may be renewing its locks elsewhere, so they are not released.
type outages struct {
	past    atomic.Uint64
	readyAt atomic.Int64 // since processStart
}

// ready notes that a node serves. It must be called often, and by one goroutine at a time.
func (o *outages) ready() {
	o.past.Store(o.count())
	o.readyAt.Store(int64(time.Since(processStart)))
}

// count includes an outage that is going on.
func (o *outages) count() uint64 {
	if time.Since(processStart)-time.Duration(o.readyAt.Load()) > outageLimit {
		return o.past.Load() + 1
	}
	return o.past.Load()
}
