package runners

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

const (
	maxAMQPNameBytes = 255
	// amqpGoodbye is how long a broker may take over a close, once the outcome is known.
	amqpGoodbye = time.Second
)

func runAMQP(ctx context.Context, attempt schedule.Attempt) (warning string, err error) {
	exchange, routingKey := attempt.Runner.Args[1], attempt.Runner.Args[2]
	if max(len(exchange), len(routingKey)) > maxAMQPNameBytes {
		return "", fmt.Errorf("the exchange or routing key is over %d bytes", maxAMQPNameBytes)
	}
	// The library can block past its own deadlines if the broker stalls, so close the socket instead.
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	conn, err := openAMQP(ctx, attempt.Runner.Args[0])
	if err != nil {
		return "", err
	}
	defer func() {
		defer time.AfterFunc(amqpGoodbye, hangUp).Stop()
		_ = conn.Close()
	}()

	channel, err := conn.Channel()
	if err != nil {
		return "", err
	}
	// The channel is buffered, since the library blocks while it is full. The broker sends
	// an unroutable message back before it confirms it, so it is there once the confirm is.
	returned := channel.NotifyReturn(make(chan amqp.Return, 1))
	closed := channel.NotifyClose(make(chan *amqp.Error, 1))
	confirmed := channel.NotifyPublish(make(chan amqp.Confirmation, 1))
	if err := channel.Confirm(false); err != nil {
		return "", err
	}
	const mandatory, immediate = true, false
	message := amqp.Publishing{DeliveryMode: amqp.Persistent, MessageId: attempt.Key.String(), Body: []byte(attempt.JobID)}
	if err := channel.PublishWithContext(ctx, exchange, routingKey, mandatory, immediate, message); err != nil {
		return "", err
	}

	switch confirmation, open := <-confirmed; {
	case !open:
		if cause := <-closed; cause != nil {
			return "", cause
		}
		return "", amqp.ErrClosed
	case !confirmation.Ack:
		return "", errors.New("the broker refused the message")
	case len(returned) > 0:
		return "the message reached no queue: " + (<-returned).ReplyText, nil
	}
	return "", nil
}

func openAMQP(ctx context.Context, dsn string) (*amqp.Connection, error) {
	u, err := rulespec.ParseBrokerURL(dsn)
	if err != nil {
		return nil, err
	}
	port, known := map[string]string{"amqp": "5672", "amqps": "5671"}[u.Scheme]
	if !known {
		return nil, fmt.Errorf("%w: expected amqp://", rulespec.ErrMalformedURL)
	}
	socket, err := dialBroker(ctx, u, port, u.Scheme == "amqps")
	if err != nil {
		return nil, err
	}
	user := cmp.Or(u.User, url.UserPassword("guest", "guest"))
	password, _ := user.Password()
	return amqp.Open(socket, amqp.Config{
		SASL:   []amqp.Authentication{&amqp.PlainAuth{Username: user.Username(), Password: password}},
		Vhost:  cmp.Or(strings.TrimPrefix(u.Path, "/"), "/"),
		Locale: "en_US",
	})
}
