package parse_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"trivet/runners/parse"
)

// check runs a table from input to the printed result, or to "!" and a part of the error.
func check[T any](t *testing.T, read func(string) (T, error), table map[string]string) {
	t.Helper()
	for text, want := range table {
		value, err := read(text)
		cause, refused := strings.CutPrefix(want, "!")
		if refused && (err == nil || !strings.Contains(err.Error(), cause)) || !refused && (err != nil || fmt.Sprint(value) != want) {
			t.Errorf("%q gave %v, %v; want %s", text, value, err, want)
		}
	}
}

func TestTime(t *testing.T) {
	now := time.Date(2030, 1, 2, 8, 0, 0, 0, time.UTC)
	const nine = "2030-01-02T09:00:00Z"
	table := map[string]string{
		"NOW": "2030-01-02T08:00:00Z", "-1d": "2030-01-01T08:00:00Z", "2030-01-02": "2030-01-02T00:00:00Z", "0": "1970-01-01T00:00:00Z",
		"2030-01-02 12:05 am": "2030-01-02T00:05:00Z", "2030-01-02 12:05PM": "2030-01-02T12:05:00Z",
		"2030-01-02T09:00:00,1234567891Z": "2030-01-02T09:00:00.123456789Z", "@1893574800.5": "2030-01-02T09:00:00.5Z",

		"1893574800":       "!seconds since 1970, but a number counts nanoseconds; write " + nine + " or @1893574800",
		"1893574800.25":    "!looks like seconds",
		"1893574800000":    "!milliseconds since 1970, but a number counts nanoseconds; write " + nine,
		"1893574800000000": "!microseconds",
		"3600":             "!+3600s",
		"+1":               "!needs a unit",
		"+3600":            "!needs a unit",
		"10m":              "!write +10m",
		"01/02/2030":       "!day or the month first",
		"2030-02-30 09:00": "!no such date", "2030-01-02 24:00": "!no such time", "2030-01-02 13:00 PM": "!no such time",
		"2030-01-02-09:00": "!put a space", "2030-01-02T09:00:00+24:60": "!unknown zone", "2030-01-02 09:00 CET": "!summer time",
		"2030-03-10 02:30 America/New_York": "!skip", "2030-11-03 01:30 America/New_York": "!twice",
		"2300-01-01": "!out of range", "99999999999999999999": "!not a time", "": "!not a time", "tomorrow": "!not a time",
	}
	for _, text := range []string{
		nine, "2030-01-02t09:00:00z", "2030-01-02 09:00", " 2030-01-02\u00a0 9:00:00\n", "2030/1/2 09:00", "2030-01-02T09:00",
		"2030-01-02T09:00:00+0000", "2030-01-02T10:00:00+01", "2030-01-02 03:30-05:30", "2030-01-02 09:00 utc", "2030-01-02 10:00 UTC+1",
		"2030-01-02 10:00:00 +0100 CET", "2030-01-02 10:00 europe/paris", "2030-01-02 04:00 America/New_York", "2030-01-02 9:00 AM",
		"20300102T090000Z", "Wed, 02 Jan 2030 09:00:00 GMT", "Wed Jan  2 09:00:00 UTC 2030",
		"+1h", "+60 min", "@1893574800", "1893574800000000000",
	} {
		table[text] = nine
	}
	check(t, func(text string) (string, error) {
		at, err := parse.Wall(text, now)
		return at.Time().UTC().Format(time.RFC3339Nano), err
	}, table)
}

func TestZone(t *testing.T) {
	check(t, parse.Zone, map[string]string{
		"utc": "UTC", "EUROPE/PARIS": "Europe/Paris", "america/new york": "America/New_York", "us/eastern": "US/Eastern",
		"america/port-au-prince": "America/Port-au-Prince", "etc/gmt+5": "Etc/GMT+5",
		"Local": "!unknown zone", "localtime": "!unknown zone", "Mars/Olympus": "!unknown zone",
	})
}

func TestDuration(t *testing.T) {
	check(t, parse.Duration, map[string]string{
		"0": "0s", "7d": "168h0m0s", "7D": "168h0m0s", "1.5d": "36h0m0s", "1w2d3h": "219h0m0s", "2 weeks": "336h0m0s", "-1d": "-24h0m0s",
		"30S": "30s", "500MS": "500ms", "1H30M": "1h30m0s", "1 hour, 30 mins": "1h30m0s", " 10 sec ": "10s", "PT10M": "10m0s", "P1DT1H": "25h0m0s",
		"30": "!needs a unit, as in 30s", "6M": "!minutes or months", "1M15d": "!minutes or months", "1y6M": "!minutes or months", "5M30S": "5m30s", "2 months": "!months differ", "P1M": "!not a duration", "P": "!not a duration",
		"1,5h": "!not a duration", "1h30": "!not a duration", "5 parsecs": "!not a duration", "": "!not a duration", "300y": "!too long",
	})
}

func TestSize(t *testing.T) {
	check(t, parse.Size, map[string]string{
		"0": "0", "2Gi": "2147483648", "2 gib": "2147483648", "2G": "2000000000", "1.5GB": "1500000000", "512m": "512000000", "4.1kB": "4100",
		"100B": "100", "2147483648": "2147483648", "512": "!with a unit", "-1GiB": "!with a unit", "1,5GB": "!with a unit", "9999999TiB": "!too large",
	})
}

func TestInt(t *testing.T) {
	check(t, parse.Int, map[string]string{
		"010": "10", "08": "8", "0x10": "16", "\t-1": "-1", "20_000": "20000", "20,000": "20000", "2e4": "20000", "1e+06": "1000000", "5.0": "5",
		"20.000": "!thousands", "1,5": "!whole number", "1.5": "!whole number", "": "!whole number", "1e30": "!out of range",
	})
}

func TestWords(t *testing.T) {
	check(t, parse.Bool, map[string]string{"True": "true", "ON": "true", "no\r": "false", "maybe": "!true or false"})
	check(t, func(text string) (string, error) { return parse.Choice(text, "", "skip", "once") },
		map[string]string{"SKIP\r": "skip", "": "", "all": "!one of skip, once"})
	check(t, func(text string) (string, error) {
		return parse.Nearest(text, []string{"queue", "at", "data-dir"}), nil
	},
		map[string]string{"queu": "queue", "run_at": "at", "DATADIR": "data-dir"})
}

func TestAddr(t *testing.T) {
	check(t, func(text string) (string, error) {
		a, err := parse.Addr(text)
		return a.Scheme + " " + a.HostPort("default", "1") + a.Path, err
	}, map[string]string{
		":7420": " default:7420", "7420": " default:7420", " n1 ": " n1:1", "n1.:80": " n1.:80", "::1": " [::1]:1", "[::1]": " [::1]:1",
		"[fe80::1%eth0]:80": " [fe80::1%eth0]:80", "HTTP://n1:80/": "http n1:80", "https://n1/trivet/": "https n1:1/trivet",
		"n1:70000": "!port", "n1:http": "!port", "": "!not an address", ":": "!not an address", "a b": "!not an address",
		"10.0.0.256": "!not an address", "n1:1:2": "!not an address", "http://u:secret@n1": "!must not hold",
	})
}

func TestUTF8(t *testing.T) {
	for _, raw := range []string{"{é}", "\ufeff{é}", "\xff\xfe{\x00\xe9\x00}\x00", "\x00{\x00\xe9\x00}"} {
		if got := string(parse.UTF8([]byte(raw))); got != "{é}" {
			t.Errorf("%q became %q", raw, got)
		}
	}
}

func FuzzValues(f *testing.F) {
	for _, seed := range []string{"2030-01-02 09:00 Europe/Paris", "1.5d", "2Gi", "2e4", "http://[::1]:80/a", "@1.5"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if at, err := parse.Wall(text, time.Unix(0, 0)); err == nil {
			if again, err := parse.Wall(at.Time().Format(time.RFC3339Nano), time.Time{}); err != nil || again != at {
				t.Errorf("%q gave %v, which reads back as %v, %v", text, at, again, err)
			}
		}
		if d, err := parse.Duration(text); err == nil {
			if again, err := parse.Duration(d.String()); err != nil || again != d {
				t.Errorf("%q gave %v, which reads back as %v, %v", text, d, again, err)
			}
		}
		_, _ = parse.Size(text)
		_, _ = parse.Addr(text)
	})
}
