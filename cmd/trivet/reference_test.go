package main

//go:generate go test -run TestSettingsReference -update

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/settings"
)

const (
	referencePath = "../../docs/settings.md"
	generatedMark = "<!-- `go generate ./cmd/trivet` writes the rest of this page. -->\n"
)

var update = flag.Bool("update", false, "rewrite the tables of "+referencePath)

func TestSettingsReference(t *testing.T) {
	page, err := os.ReadFile(referencePath)
	if err != nil {
		t.Fatal(err)
	}
	prose, _, _ := strings.Cut(string(page), generatedMark)
	app := newParser(&commandLine{}).Model
	node := settings.FlagsOf(app, "serve")
	var own []*kong.Flag
	var shared []string
	for _, setting := range settings.FlagsOf(app, "proxy") {
		if !slices.ContainsFunc(node, func(other *kong.Flag) bool { return other.Name == setting.Name }) {
			own = append(own, setting)
		} else if !setting.Hidden {
			shared = append(shared, "`"+setting.Name+"`")
		}
	}
	want := prose + generatedMark + settings.Reference(node) + settings.Table("Proxy", own) +
		"\n`trivet proxy` also takes these, which mean what they do for a node: " + strings.Join(shared, ", ") + ".\n"
	if *update {
		if err := os.WriteFile(referencePath, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if string(page) != want {
		t.Error("docs/settings.md is out of date; run `go generate ./cmd/trivet`")
	}
}

func TestEverySettingIsExplainedAndHidesItsSecret(t *testing.T) {
	app := newParser(&commandLine{}).Model
	for _, setting := range slices.Concat(settings.FlagsOf(app, "serve"), settings.FlagsOf(app, "proxy")) {
		if setting.Help == "" {
			t.Errorf("--%s has no help", setting.Name)
		}
		_, hidden := setting.Target.Interface().(settings.Secret)
		for _, suffix := range []string{"password", "token", "secret"} {
			if strings.HasSuffix(setting.Name, suffix) && !hidden {
				t.Errorf("--%s must be a settings.Secret", setting.Name)
			}
		}
	}
}
