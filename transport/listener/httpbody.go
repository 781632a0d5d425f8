package listener

import (
	"bufio"
	"context"
	"io"
	"net/http"
)

type turnKey struct{}

// turnOf returns one that bounds nothing for a request that came by no HTTPPort.
func turnOf(r *http.Request) *turn {
	if t, ok := r.Context().Value(turnKey{}).(*turn); ok {
		return t
	}
	return new(turn)
}

// ReadBody reads a request's body within the port's [Budget]. The caller must limit its size.
// A large one waits for its turn, which lasts until WriteBody, EndTurn or the handler's end.
func ReadBody(r *http.Request) ([]byte, error) {
	if 0 <= r.ContentLength && r.ContentLength <= freeBytes {
		return io.ReadAll(r.Body)
	}
	t := turnOf(r)
	body := spool{budget: t.budget}
	defer body.close()
	if _, err := io.CopyBuffer(&body, r.Body, make([]byte, freeBytes)); err != nil {
		return nil, err
	}
	return t.load(context.WithoutCancel(r.Context()), &body)
}

// Reserve waits for the turn to build a reply of about size bytes.
func Reserve(r *http.Request, size int) {
	// Only a cancelled wait can fail. A client that has half-closed cancels its request, and still reads the reply.
	_ = turnOf(r).take(context.WithoutCancel(r.Context()), size)
}

// EndTurn is for a handler that no longer needs the body, and is about to wait for long.
func EndTurn(r *http.Request) { turnOf(r).end() }

// WriteBody sends what render writes, and holds it within the port's [Budget] until the client has
// taken it. It fails only before it has sent anything.
func WriteBody(w http.ResponseWriter, r *http.Request, status int, render func(io.Writer) error) error {
	t := turnOf(r)
	body := spool{budget: t.budget}
	defer body.close()
	buffered := bufio.NewWriter(&body)
	if err := render(buffered); err != nil {
		return err
	}
	if err := buffered.Flush(); err != nil {
		return err
	}
	w.WriteHeader(status)
	_ = t.send(w, &body) // a failure means that the client has gone
	return nil
}
