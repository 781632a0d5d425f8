package runners

import (
	"bytes"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"trivet/fsm/schedule"
	"trivet/test/harness"
)

func freePort(t *testing.T) string {
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	_, port, _ := net.SplitHostPort(socket.Addr().String())
	return port
}

// startRabbitMQ returns the host of a broker that shares no file, port or Erlang port mapper with any other.
func startRabbitMQ(t *testing.T) string {
	// The program of this name on Debian's PATH is a wrapper that works on the system's broker.
	program := harness.NeedProgram(t, "/usr/lib/rabbitmq/bin/rabbitmq-server")
	host, dir := harness.FreeHost(t), t.TempDir()
	// The broker would otherwise leave a mapper running as a daemon, on every interface.
	mapperPort := freePort(t)
	env := append(os.Environ(), "HOME="+dir, "ERL_EPMD_ADDRESS=127.0.0.1", "ERL_EPMD_PORT="+mapperPort)
	mapper := exec.Command(harness.NeedProgram(t, "epmd"))
	mapper.Env = env
	waitForPort(t, "127.0.0.1:"+mapperPort, harness.Spawn(t, mapper))

	cmd := exec.Command(program)
	cmd.Env = append(cmd.Env, env...)
	cmd.Env = append(cmd.Env,
		"ERL_FLAGS=+S 1 +sbwt none -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
		"RUNNING_UNDER_SYSTEMD=true", // so that the script becomes the broker, and dies with the test
		"RABBITMQ_NODENAME=rabbit@localhost",
		"RABBITMQ_DIST_PORT="+freePort(t),
		"RABBITMQ_CONF_ENV_FILE="+filepath.Join(dir, "none"),
		"RABBITMQ_CONFIG_FILE="+harness.WriteFile(t, "rabbitmq.conf", "listeners.tcp.1 = "+host+":5672\n"),
		"RABBITMQ_ENABLED_PLUGINS_FILE="+harness.WriteFile(t, "plugins", "[].\n"),
		"RABBITMQ_MNESIA_BASE="+dir,
		"RABBITMQ_LOG_BASE="+dir,
	)
	output := &bytes.Buffer{}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the broker printed:\n%s", output)
		}
	})
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = output, output, time.Second
	waitForPort(t, host+":5672", harness.Spawn(t, cmd))
	return host
}

func TestRabbitMQ(t *testing.T) {
	t.Parallel()
	host := startRabbitMQ(t)
	dsn := "amqp://guest:guest@" + host + ":5672/"
	conn, err := amqp.Dial(dsn)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	channel, err := conn.Channel()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := channel.QueueDeclare("one", true, false, false, false, amqp.Table{"x-max-length": 1, "x-overflow": "reject-publish"}); err != nil {
		t.Fatal(err)
	}
	if err := channel.QueueBind("one", "key", "amq.direct", false, nil); err != nil {
		t.Fatal(err)
	}

	for _, args := range [][]string{{dsn, "amq.direct", "key"}, {"amqp://" + host, "", "one"}, {dsn + "%2F", "", "one"}} {
		wantExecuted(t, trial{job: "job.1"}.run(t, schedule.AMQP, args...))
		wantFailed(t, trial{job: "overflow"}.run(t, schedule.AMQP, args...), "refused the message")
		message, found, err := channel.Get("one", true)
		if !found || string(message.Body) != "job.1" || message.MessageId != testKey.String() || message.DeliveryMode != amqp.Persistent {
			t.Errorf("%q: read back %+v, %v", args, message, err)
		}
	}
	if got := (trial{}).run(t, schedule.AMQP, dsn, "amq.direct", "unbound"); got != "executed: the message reached no queue: NO_ROUTE" {
		t.Errorf("an unroutable message: %s", got)
	}
	wantFailed(t, trial{}.run(t, schedule.AMQP, dsn, "absent", "key"), "no exchange 'absent'")
	wantFailed(t, trial{}.run(t, schedule.AMQP, "amqp://guest:s3cret@"+host, "", "one"), "username or password")
	wantFailed(t, trial{}.run(t, schedule.AMQP, dsn+"elsewhere", "", "one"), "vhost")
	wantFailed(t, trial{}.run(t, schedule.AMQP, dsn, "", strings.Repeat("k", 256)), "over 255 bytes")
	wantFailed(t, trial{}.run(t, schedule.AMQP, "http://"+host, "", "one"), "expected amqp://")

	// The broker falls silent after the handshake, once the message is on its way.
	proxy := fakePeer(t, func(client net.Conn) {
		broker, err := net.Dial("tcp", host+":5672")
		if err != nil {
			return
		}
		defer broker.Close()
		go func() { _, _ = io.Copy(client, broker) }()
		for buf := make([]byte, 4096); ; {
			n, err := client.Read(buf)
			if err != nil || bytes.Contains(buf[:n], []byte("swallowed")) {
				_, _ = io.Copy(io.Discard, client)
				return
			}
			_, _ = broker.Write(buf[:n])
		}
	})
	wantFailed(t, trial{job: "swallowed", limit: time.Second}.run(t, schedule.AMQP, "amqp://"+proxy, "", "one"), "timed out after")
}
