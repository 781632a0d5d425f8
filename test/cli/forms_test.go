package cli

import (
	"strings"
	"testing"

	"trivet/test/harness"
)

func TestCommandsAsPeopleTypeThem(t *testing.T) {
	t.Parallel()
	node := harness.Start(t, 1).Nodes[0]
	for _, c := range []struct {
		line string // with | between the arguments
		code int
		want string
	}{
		{"--version", 0, "feature level"},
		{"help|jobs|push", 0, "Usage: trivet jobs push"},
		{"STATUS|--addr|HTTP://" + node.HTTP() + "/", 0, "leader"},
		{"jobs|push|J|\ufeff[1]|--jid|typed|--at|2130-01-02 09:00|--retry|-1", 0, "2130-01-02T09:00:00Z"},
		{"jobs", 0, "KEY"},
		{"jobs|Scheduled", 0, "2130-01-02T09:00:00Z"},
		{"jobs|push|J|--at|1893574800", 2, "write 2030-01-02T09:00:00Z or @1893574800"},
		{"jobs|push|J|--at|2020-01-02", 0, "is in the past"},
		{"schedules|set|a|1893574800", 2, "looks like seconds"},
		{"schedules|set|a|1893574800000", 2, "looks like milliseconds"},
		{"schedules|set|a|01/02/2130", 2, "day or the month"},
		{"schedules|--json", 0, "[]"},
		{"schedules|set|a|2130-01-02 10:00 Europe/Paris", 0, "Planned a for 2130-01-02T09:00:00Z."},
		{"schedules|set|b|+7d", 0, "Planned b"},
		{"schedules|set|c|@1000000000", 0, "2001-09-09T01:46:40Z is in the past"},
		{"schedules|list|a|--status|PLANNED", 0, "2130-01-02T09:00:00Z"},
		{"rules|set|r|x.|Shell|true", 0, "Set r."},
		{"cron|set|c|@yearly|--job|J|--grace|1d|--reserve-for|1h|--json", 0, `"reserve_for": 3600`},
		{"import|ztick|absent|--run-since|-2h", 1, "--run-since is"},
		{"config|check|--ztick-runners|Shell, HTTP|--http-hosts|https://ops.test/|--join|n1:7420", 0, "http-hosts = ['ops.test']"},
		{"config|check-proxy|--addr|:7420|--drain-timeout|1min", 0, "drain-timeout = '1m0s'"},
		{"config|check|--log-level|WARNING|--config|" + harness.WriteFile(t, "t.toml", "memory-budget = 0\nhttp-addr = 80"), 0, "memory-budget = '0'"},
		{"config|--join|n1:7420", 0, "7420 is this node's HTTP port"},
	} {
		cmd := harness.Command(t, strings.Split(c.line, "|")...)
		cmd.Env = append(cmd.Env, "TRIVET_ADDR="+node.Host+":1, "+node.HTTP()+",")
		if got := harness.Run(t, cmd); got.Code != c.code || !strings.Contains(got.Stdout+got.Stderr, c.want) {
			t.Errorf("%s: got %+v, want %d and %q", c.line, got, c.code, c.want)
		}
	}
}

func TestNoMessageRepeatsASecret(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{
		{"FAKTORY_PASSWORD=/hunter2+x=", "config check"},
		{"TRIVET_HTTP_TOKN=hunter2", "config check"},
		{"TRIVET_JOIN=http://u:hunter2@n1", "config check"},
		{"TRIVET_ADDR=https://hunter2@n1", "status"},
		{"", "config check --http-token -hunter2"},
		{"", "import faktory redis:/:hunter2@n1"},
	} {
		cmd := harness.Command(t, strings.Fields(c[1])...)
		cmd.Env = append(cmd.Env, strings.Fields(c[0])...)
		if got := harness.Run(t, cmd); got.Stderr == "" || strings.Contains(got.Stdout+got.Stderr, "hunter2") {
			t.Errorf("%q: got %+v", c, got)
		}
	}
}
