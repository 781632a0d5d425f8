package settings_test

import (
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/settings"
	"trivet/test/harness"
)

type sample struct {
	Config   string
	DataDir  string `default:"default" placeholder:"DIR"`
	MaxBytes int
	Join     []string
	Voters   uint8
	Replica  bool
	Wait     time.Duration `default:"4s"`
	Budget   settings.Size
	HTTPAddr settings.Address `default:":7420"`
	LogLevel string           `default:"info" enum:"info,warn"`
	Password settings.Secret  `env:"FAKTORY_PASSWORD"`
}

func (*sample) BeforeResolve(ctx *kong.Context) error { return settings.UseFile(ctx) }

func parse(t *testing.T, file string, args ...string) (sample, *kong.Context, error) {
	t.Helper()
	var commands struct {
		Serve sample `cmd:""`
	}
	t.Setenv("TRIVET_CONFIG", harness.WriteFile(t, "trivet.toml", file))
	ctx, err := kong.Must(&commands, settings.Forms(), settings.Variables()).Parse(append([]string{"serve"}, args...))
	commands.Serve.Config = ""
	return commands.Serve, ctx, err
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	for _, c := range []struct {
		file, variable, flag, want, source string
	}{
		{want: "default"},
		{file: `data-dir = "file"`, want: "file", source: " # from the file"},
		{file: `data-dir = "file"`, variable: "variable", want: "variable", source: " # from TRIVET_DATA_DIR"},
		{file: `data-dir = "file"`, variable: "variable", flag: "--data-dir=flag", want: "flag", source: " # from the command line"},
	} {
		t.Setenv("TRIVET_DATA_DIR", c.variable) // an empty one counts as unset
		got, ctx, err := parse(t, c.file, strings.Fields(c.flag)...)
		if err != nil || got.DataDir != c.want {
			t.Fatalf("got %q, %v, want %q", got.DataDir, err, c.want)
		}
		if report, _ := settings.InForce(ctx); !strings.HasPrefix(report, fmt.Sprintf("data-dir = '%s'%s\n", c.want, c.source)) {
			t.Errorf("report for %s:\n%s", c.want, report)
		}
	}
}

func TestEveryKindIsReadAndReportedAsItReads(t *testing.T) {
	want := sample{
		DataDir: `C:\it's`, Join: []string{"a", "b,c"}, Voters: 3, Replica: true,
		Wait: 90 * time.Second, Budget: 3 << 29, HTTPAddr: settings.Off, LogLevel: "warn",
	}
	file := "\ufeff# nodes\r\n\r\n" + `data-dir = "C:\\it's"
		join = [
			"a", # first
			"b,c",
		]
		voters = 3
		"replica" = true
		wait = "1m30s"
		budget = "1.5 GiB"
		http-addr = "off"
		log-level = "warn"`
	for range 2 {
		got, ctx, err := parse(t, file)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v from\n%s", got, err, file)
		}
		if file, err = settings.InForce(ctx); err != nil {
			t.Fatal(err)
		}
	}
}

func TestMistakesNameTheLine(t *testing.T) {
	for line, want := range map[string]string{
		`data_dir = "d"`:                 `:3: unknown key "data_dir"; the nearest is "data-dir"`,
		`TRIVET_JOIN = "a"`:              `:3: unknown key "TRIVET_JOIN"; the nearest is "join"`,
		`budgte = "1GB"`:                 `the nearest is "budget"`,
		"[log]\nlevel = 'warn'":          `:4: unknown key "log.level"; the nearest is "log-level"`,
		"[node]\nvoters = 1":             `:4: unknown key "node.voters"; the nearest is "voters"`,
		`config = "other.toml"`:          `:3: unknown key "config"`,
		`wait = 30`:                      `:3: wait: "30" needs a unit`,
		`wait = "30"`:                    `:3: wait: "30" needs a unit`,
		`budget = 512`:                   `:3: budget: "512" is not a size with a unit`,
		`budget = "1,5GB"`:               `:3: budget: "1,5GB" is not a size`,
		`budget = "99999999999999TiB"`:   `:3: budget: "99999999999999TiB" is too large`,
		`voters = "three"`:               `:3: voters: "three" is not a whole number`,
		`voters = 1.5`:                   `:3: voters: "1.5" is not a whole number`,
		`voters = 300`:                   `:3: voters: 300 is out of range`,
		`join = ["a", 1]`:                `:3: join: expected a list of text`,
		`password = 123456`:              `:3: password: expected text in quotes`,
		`http-addr = "n1"`:               `:3: http-addr: "n1" is not host:port`,
		`log-level = "loud"`:             `:3: log-level: "loud" is not one of info, warn`,
		"voters =\u00a03":                `:3: the line holds a no-break space`,
		"join = [\n":                     `array is incomplete`,
		`data-dir = “d”`:                 `:3: `,
		"wait = '1s'\n\nwait = '2s'":     `:5: key wait is already defined`,
		"data-dir = 'caf\xe9' # Latin-1": `:3: not UTF-8`,
	} {
		_, _, err := parse(t, "replica = true\r\n\r\n"+line)
		if err == nil || !strings.Contains(err.Error(), "trivet.toml:") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", line, err, want)
		}
	}
}

func TestSecretsStayHidden(t *testing.T) {
	t.Setenv("FAKTORY_PASSWORD", "hunter2")
	got, ctx, err := parse(t, "password = 'from the file'")
	if err != nil || string(got.Password) != "hunter2" {
		t.Fatalf("got %q, %v", string(got.Password), err)
	}
	var shown strings.Builder
	report, _ := settings.InForce(ctx)
	fmt.Fprintf(&shown, "%s %v %+v", report, got.Password, got)
	slog.New(slog.NewJSONHandler(&shown, nil)).Info("", "password", got.Password)
	if !strings.Contains(report, "# password = (hidden) # from FAKTORY_PASSWORD") || strings.Contains(shown.String(), "hunter2") {
		t.Errorf("shown: %s", &shown)
	}
	settings.UnsetSecrets(ctx.Flags())
	if left, set := os.LookupEnv("FAKTORY_PASSWORD"); set {
		t.Errorf("a child would inherit %q", left)
	}
}

func TestSecretFile(t *testing.T) {
	for _, saved := range []string{"pass word", "pass word\n", "\ufeff\r\npass word \r\n\r\n"} {
		if got, err := settings.Secret("").OrFile("token", harness.WriteFile(t, "f", saved)); got != "pass word" || err != nil {
			t.Errorf("%q: got %q, %v", saved, got, err)
		}
	}
	for saved, want := range map[string]string{"\r\n": "is empty", "# mine\nhunter2": "more than one line"} {
		if _, err := settings.Secret("").OrFile("token", harness.WriteFile(t, "f", saved)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", saved, err, want)
		}
	}
	if _, err := settings.Secret("a").OrFile("token", harness.WriteFile(t, "f", "b")); err == nil {
		t.Error("a secret given twice was accepted")
	}
}

func TestAddressTakesTheCommonHost(t *testing.T) {
	for addr, want := range map[settings.Address]string{":1": "[::1]:1", "node:2": "node:2"} {
		if got := addr.On("::1"); got != want {
			t.Errorf("%s: got %s, want %s", addr, got, want)
		}
	}
}

func TestOrdinaryFormsWorkAsFlagsVariablesAndKeys(t *testing.T) {
	t.Setenv("HOME", "/home/me")
	want := sample{
		DataDir: "/home/me/data", MaxBytes: 16 << 20, Voters: 10, Replica: true,
		Wait: 7 * 24 * time.Hour, Budget: 2 << 30, HTTPAddr: ":80", LogLevel: "warn",
	}
	typed := map[string]string{
		"data-dir": "~/data", "max-bytes": "16Mi", "voters": "010", "replica": "On",
		"wait": "7D", "budget": "2Gi", "http-addr": "80", "log-level": "WARN ",
	}
	check := func(way, file string, args ...string) {
		if got, _, err := parse(t, file, args...); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("as %s: got %+v, %v", way, got, err)
		}
	}
	var file string
	var args []string
	for name, value := range typed {
		file, args = file+fmt.Sprintf("%s = %q\n", name, value), append(args, "--"+name+"="+value)
	}
	check("keys", file)
	check("flags", "", args...)
	for name, value := range typed {
		t.Setenv(settings.Variable(name), value)
	}
	check("variables", "")
}

func TestWarningsOfTheEnvironment(t *testing.T) {
	for name, value := range map[string]string{
		"TRIVET_DATADIR": "hunter2", "trivet_join": "a", "FAKTORY_PASSWORD": `"hunter2"`, "TRIVET_DATA_DIR": "d\r",
		"TRIVET_FENCE": "1", "TRIVET_SERVICE_HOST": "10.0.0.1", "TRIVET_PORT": "tcp://10.0.0.1:7420", "TRIVET_PORT_7420_TCP_PORT": "7420",
	} {
		t.Setenv(name, value)
	}
	_, ctx, err := parse(t, "")
	if err != nil {
		t.Fatal(err)
	}
	want := []string{
		"FAKTORY_PASSWORD is in quotes, which are taken as part of its value",
		"TRIVET_DATA_DIR starts or ends with white space",
		"unknown variable TRIVET_DATADIR is ignored; the nearest is TRIVET_DATA_DIR",
		"unknown variable trivet_join is ignored; the nearest is TRIVET_JOIN",
	}
	if got := slices.Sorted(slices.Values(settings.Warnings(ctx))); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
