package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"trivet/transport/listener"
)

// relay copies bytes between a client and a node that cannot resume, until either ends.
// It asks for another node if it cannot reach this one.
func relay(client *listener.Conn, r *route, port string) (again bool, err error) {
	described, open := r.status.Ports[port]
	if !open {
		return false, fmt.Errorf("the node's %s port is off, or only on its loopback address", port)
	}
	node, err := r.node.dial(client.Context(), strconv.Itoa(described.Number), described.TLS)
	if err != nil {
		return true, err
	}
	defer node.Close()
	// The client of a frozen node is better off dialling again.
	defer context.AfterFunc(r.contact.frozen, func() { _ = node.SetDeadline(time.Now()) })()

	requestsDone := make(chan struct{})
	go func() {
		defer close(requestsDone)
		for {
			data, err := client.ReadSome()
			if err == nil {
				_, err = node.Write(data)
			}
			switch half, ok := node.(interface{ CloseWrite() error }); {
			case err == nil:
				continue
			case errors.Is(err, listener.ErrShutdown):
				_ = node.SetDeadline(time.Now().Add(lastReplyTime))
			case ok:
				_ = half.CloseWrite() // the node then answers what it has, and closes
			}
			return
		}
	}()
	_, _ = io.Copy(client, node) // either end's failure is just the end
	client.Drain()
	_ = node.SetDeadline(time.Now())
	<-requestsDone
	return false, nil
}

// lastReplyTime is how long a stopping proxy relays replies. It cannot tell whether any are still due.
const lastReplyTime = 500 * time.Millisecond
