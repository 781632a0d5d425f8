package runners

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"trivet/fsm/schedule"
	"trivet/test/harness"
)

func waitForPort(t *testing.T, addr string, server *harness.Process) {
	t.Helper()
	// Erlang starts slowly on a busy machine.
	err := harness.Poll(4*harness.Timeout, func() error {
		if !server.Running() {
			t.Fatalf("the server for %s exited", addr)
		}
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			_ = conn.Close()
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestRedisServer(t *testing.T) {
	t.Parallel()
	host, ctx := harness.FreeHost(t), t.Context()
	const password = "s3cret@/:"
	waitForPort(t, host+":6379", harness.Spawn(t, exec.Command(harness.NeedProgram(t, "redis-server"),
		"--bind", host, "--save", "", "--dir", t.TempDir(), "--requirepass", password,
		"--user", "app", "on", ">s3cret2", "~*", "&*", "+@all")))
	client := redis.NewClient(&redis.Options{Addr: host + ":6379", Password: password, DB: 3, Protocol: 2})
	defer client.Close()
	subscription := client.Subscribe(ctx, "events")
	defer subscription.Close()
	if _, err := subscription.Receive(ctx); err != nil {
		t.Fatal(err)
	}

	url := "redis://:" + password + "@" + host + "/3"
	wantExecuted(t, trial{job: "b"}.run(t, schedule.Redis, url, "RPUSH", "list"))
	wantExecuted(t, trial{job: "a"}.run(t, schedule.Redis, url, "LPUSH", "list"))
	wantExecuted(t, trial{job: "c"}.run(t, schedule.Redis, "redis://app:s3cret%32@"+host+":6379/3", "RPUSH", "list"))
	wantExecuted(t, trial{job: "v \r\n"}.run(t, schedule.Redis, url, "SET", "key"))
	wantExecuted(t, trial{job: "news"}.run(t, schedule.Redis, url, "PUBLISH", "events"))
	wantExecuted(t, trial{}.run(t, schedule.Redis, url, "PUBLISH", "nobody"))
	wantFailed(t, trial{}.run(t, schedule.Redis, url, "RPUSH", "key"), "WRONGTYPE")
	wantFailed(t, trial{}.run(t, schedule.Redis, "redis://:s3cret-not@"+host+"/3", "RPUSH", "list"), "WRONGPASS")
	wantFailed(t, trial{}.run(t, schedule.Redis, "redis://app@"+host, "RPUSH", "list"), "NOAUTH")
	wantFailed(t, trial{}.run(t, schedule.Redis, url+"0", "RPUSH", "list"), "out of range")
	wantFailed(t, trial{}.run(t, schedule.Redis, url+"00", "RPUSH", "list"), "0 to 255")

	if list, value := client.LRange(ctx, "list", 0, -1).Val(), client.Get(ctx, "key").Val(); fmt.Sprint(list) != "[a b c]" || value != "v \r\n" {
		t.Errorf("the list is %q and the key %q", list, value)
	}
	if message, err := subscription.ReceiveMessage(ctx); err != nil || message.Payload != "news" {
		t.Errorf("published %v, %v", message, err)
	}
}

// fakeRedis knows no HELLO. It gives other commands to answer, and hangs up if that returns "".
func fakeRedis(t *testing.T, answer func(command string) string) string {
	return fakePeer(t, func(conn net.Conn) {
		for in := bufio.NewReader(conn); ; {
			var count, size int
			if _, err := fmt.Fscanf(in, "*%d\n", &count); err != nil {
				return
			}
			words := make([]string, count)
			for i := range words {
				_, _ = fmt.Fscanf(in, "$%d\n%s\n", &size, &words[i])
			}
			reply := "-ERR unknown command"
			if words[0] = strings.ToUpper(words[0]); words[0] != "HELLO" {
				reply = answer(strings.Join(words, " "))
			}
			if reply == "" {
				return
			}
			_, _ = io.WriteString(conn, reply+"\r\n")
		}
	})
}

func TestRedisSendsOnlyWhatIsNeededAndOnlyOnce(t *testing.T) {
	seen := make(chan string, 100)
	addr := fakeRedis(t, func(command string) string {
		if seen <- command; strings.HasPrefix(command, "RPUSH") {
			return ""
		}
		return "+OK"
	})
	wantFailed(t, trial{job: "j"}.run(t, schedule.Redis, "redis://:pw@"+addr+"/2?max_retries=3", "RPUSH", "k"), "EOF")
	wantExecuted(t, trial{job: "j"}.run(t, schedule.Redis, "redis://user@"+addr, "SET", "k"))
	var got []string
	for len(seen) > 0 {
		got = append(got, <-seen)
	}
	if want := "AUTH pw|SELECT 2|RPUSH k j|SET k j"; strings.Join(got, "|") != want {
		t.Errorf("the server saw %q, want %s", got, want)
	}
}

func TestRedisEchoOfAPasswordIsDropped(t *testing.T) {
	addr := fakeRedis(t, func(string) string { return "-ERR unknown command 'auth', with args beginning with: 's3cret'" })
	wantFailed(t, trial{job: "j"}.run(t, schedule.Redis, "redis://:s3cret@"+addr, "SET", "k"), "unknown command 'auth'")
}

func TestRedisMayAnswerSlowly(t *testing.T) {
	t.Parallel()
	addr := fakeRedis(t, func(string) string {
		time.Sleep(6 * time.Second) // the client library would give up after five
		return ":1"
	})
	wantExecuted(t, trial{job: "j"}.run(t, schedule.Redis, "redis://"+addr, "RPUSH", "k"))
}
