package rulespec

import (
	"errors"
	"math"
	"strings"
	"testing"

	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

func runner(text string) schedule.Runner {
	fields := strings.Fields(text)
	return schedule.Runner{Kind: schedule.Kind(fields[0]), Args: fields[1:]}
}

func TestCheck(t *testing.T) {
	for text, want := range map[string]string{
		"direct a b c":                  "a b c",
		"http GET https://h surplus":    "GET https://h",
		"amqp nonsense e k surplus":     "nonsense e k",
		"awf w --input a --input b=c":   "w --input a --input b=c",
		"Shell true":                    ErrKind.Error(),
		"direct":                        "missing required argument: executable",
		"awf":                           "missing required argument: workflow",
		"http":                          "missing required argument: method",
		"http PATCH":                    "missing required argument: url",
		"amqp":                          "missing required argument: dsn",
		"amqp amqps://h":                "missing required argument: exchange",
		"amqp amqps://h e":              "missing required argument: routing_key",
		"redis bad bad":                 "missing required argument: key",
		"faktory q Mail::Send":          "q Mail::Send",
		"faktory q":                     "missing required argument: jobtype",
		"faktory a/b T":                 errQueue.Error(),
		"faktory q \xff":                errJobType.Error(),
		"faktory q T 1":                 errFaktoryArgs.Error(),
		"signal a.b":                    "a.b",
		"signal a.*":                    errChannel.Error(),
		"signal a b":                    errSignalArgs.Error(),
		"awf w --input":                 errAWFArgs.Error(),
		"http get bad":                  errMethod.Error(),
		"http GET HTTP://h":             errHTTPScheme.Error(),
		"redis http://h bad k surplus":  "invalid url: expected redis://",
		"redis redis://h set k surplus": errRedisVerb.Error(),
		"redis redis://h SET k surplus": "too many arguments: redis takes url, command and key",
	} {
		checked, err := Policy{Kinds: Kinds()}.Check(runner(text))
		got := strings.Join(checked.Args, " ")
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestPolicy(t *testing.T) {
	strict := Policy{Kinds: []schedule.Kind{schedule.AMQP, schedule.Redis}}
	lax := Policy{Kinds: Kinds(), AMQPS: true, RedisS: true}
	for _, text := range []string{"shell true", "amqp amqps://h e k", "redis rediss://h SET k"} {
		if _, err := strict.Check(runner(text)); !errors.Is(err, ErrNotEnabled) {
			t.Errorf("%s: %v, want it refused", text, err)
		}
		if _, err := lax.Check(runner(text)); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestParseTime(t *testing.T) {
	for text, want := range map[string]op.Wall{
		"+007":                              7,
		"-9223372036854775808":              math.MinInt64,
		"1969-12-31 23:59:59":               -1e9,
		"1970-01-01t00:00:00.0000000019z":   1,
		"1970-01-01T00:00:00-00:30":         1800e9,
		"2262-04-11T23:47:16.854775807Z":    math.MaxInt64,
		"1677-09-21T00:12:43.145224192Z":    math.MinInt64,
		"2100-01-01T02:00:00.25+02:00":      4102444800250000000,
		"2024-02-29 00:00:00":               1709164800e9,
		"000000000000000000000000000000001": 1,
	} {
		if got, err := ParseTime(text); got != want || err != nil {
			t.Errorf("%s: got %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{
		"", "+", "1_000", "0x10", "1e9", "1.0", " 1", "2100-01-01", "2100-02-29 00:00:00", "2100-01-01 1:00:00",
		"2100-01-01 24:00:00", "2100-01-01 00:00:60", "2100-01-01 00:00:00.5", "2100-01-01 00:00:00Z",
		"2100-01-01T00:00:00", "2100-01-01T00:00:00,5Z", "2100-01-01T00:00:00+24:00", "2100-01-01T00:00:00+00:60",
		"2262-04-11T23:47:16.854775808Z", "1677-09-21T00:12:43.145224191Z", "9999-01-01 00:00:00",
	} {
		if got, err := ParseTime(text); !errors.Is(err, ErrTimestamp) {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
}

func TestRedacted(t *testing.T) {
	for text, want := range map[string]string{
		"amqp amqp://u:p@ss/w:rd@h/v e k":                     "amqp://u:***@h/v e k",
		"amqp u:pw@h e k":                                     "u:***@h e k",
		"amqp amqp://u@h:5672 e k":                            "amqp://u@h:5672 e k",
		"redis redis://:pw@h SET a:b@c":                       "redis://:***@h SET a:b@c",
		"http GET https://u:p@w@h/x":                          "GET https://u:***@h/x",
		"http GET https://u:p/w@h/x":                          "GET https://u:***@h/x",
		"http GET http://h:80/x?to=me@h.x":                    "GET http://h:80/x?to=me@h.x",
		"direct curl http://u:pw@h":                           "curl http://u:***@h",
		"http GET https://TOKEN@h/x":                          "GET https://***@h/x",
		"http GET https://TOKEN:@h":                           "GET https://***@h",
		"http GET https://TOKEN:x-oauth-basic@h":              "GET https://***@h",
		"http GET https://h/?monkey=1&access_token=T&Key=K#f": "GET https://h/?monkey=1&access_token=***&Key=***#f",
		"redis redis://pw@h SET k":                            "redis://***@h SET k",
		"shell psql;'postgres://u:pw@h/db';ssh://git@h/x":     "psql;'postgres://u:***@h/db';ssh://git@h/x",
		"redis": "",
	} {
		r := runner(text)
		if got := strings.Join(Redacted(r), " "); got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
		if !strings.HasSuffix(text, strings.Join(r.Args, " ")) {
			t.Errorf("%s: the stored rule became %q", text, r.Args)
		}
	}
}

func TestParseBrokerURL(t *testing.T) {
	for raw, want := range map[string]string{
		"amqp://h":                   "||h|",
		"amqp://u:p@s:s/#?@h:1/%2Fv": "u|p@s:s/#?|h:1|//v",
		"redis://u%20:100%@[::1]/3":  "u |100%|[::1]|/3",
	} {
		u, err := ParseBrokerURL(raw)
		if err != nil {
			t.Fatalf("%s: %v", raw, err)
		}
		password, _ := u.User.Password()
		if got := strings.Join([]string{u.User.Username(), password, u.Host, u.Path}, "|"); got != want {
			t.Errorf("%s: got %s, want %s", raw, got, want)
		}
	}
	for _, raw := range []string{"", "h", "u:pw@h", "amqp://", "amqp://u:pw@", "amqp://h:port", "amqp://h/%zz"} {
		if _, err := ParseBrokerURL(raw); !errors.Is(err, ErrMalformedURL) {
			t.Errorf("%q: %v", raw, err)
		}
	}
}
