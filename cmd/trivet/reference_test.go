package main

//go:generate go test -run TestSettingsReference -update

import (
	"flag"
	"os"
	"strings"
	"testing"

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
	want := prose + generatedMark + settings.Reference(settings.FlagsOf(newParser(&commandLine{}).Model, "serve"))
	if *update {
		if err := os.WriteFile(referencePath, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if string(page) != want {
		t.Error("docs/settings.md is out of date; run `go generate ./cmd/trivet`")
	}
}

func TestEverySettingIsExplainedAndHidesItsSecret(t *testing.T) {
	for _, setting := range settings.FlagsOf(newParser(&commandLine{}).Model, "serve") {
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
