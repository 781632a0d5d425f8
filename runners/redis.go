package runners

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

func runRedis(ctx context.Context, attempt schedule.Attempt) (warning string, err error) {
	command, key := attempt.Runner.Args[1], attempt.Runner.Args[2]
	u, err := rulespec.ParseBrokerURL(attempt.Runner.Args[0])
	if err != nil {
		return "", err
	}
	db, err := strconv.ParseUint(cmp.Or(strings.TrimPrefix(u.Path, "/"), "0"), 10, 8)
	if err != nil {
		return "", fmt.Errorf("%w: the database must be 0 to 255", rulespec.ErrMalformedURL)
	}
	// Given the one socket, the client has no way to dial again or to send a command twice.
	socket, err := dialBroker(ctx, u, "6379", u.Scheme == "rediss")
	if err != nil {
		return "", err
	}
	options := &redis.Options{
		Addr:                     u.Host,
		Dialer:                   func(context.Context, string, string) (net.Conn, error) { return socket, nil },
		DB:                       int(db),
		Protocol:                 2,
		PoolSize:                 1,
		MaxRetries:               -1, // 0 would mean three
		ReadTimeout:              -1, // ctx is the only limit
		WriteTimeout:             -1,
		ContextTimeoutEnabled:    true,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	if password, _ := u.User.Password(); password != "" {
		options.Username, options.Password = u.User.Username(), password
	}
	client := redis.NewClient(options)
	defer func() { _ = client.Close() }()

	err = client.Do(ctx, command, key, attempt.JobID).Err()
	switch {
	case err == nil || errors.Is(err, redis.Nil):
		return "", nil
	case strings.Contains(err.Error(), "with args beginning with"):
		// A server that does not know a command, AUTH included, quotes its arguments back.
		reason, _, _ := strings.Cut(err.Error(), ", with args")
		return "", errors.New(reason)
	default:
		return "", err
	}
}
