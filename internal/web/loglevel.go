package web

import (
	"fmt"
	"html"
	"net/http"
	"strings"

	"github.com/sirupsen/logrus"

	"herdfs/hadooprpc"
	"herdfs/internal/logging"
)

// LogLevelPath is the route that `hadoop daemonlog` calls, and EffectiveLevel heads the last line
// of its answer.
const (
	LogLevelPath   = "/logLevel"
	EffectiveLevel = "Effective Level: "
)

// HandleLogLevel adds the route that shows and sets the level of a daemon's log. That has one level,
// whichever class is named.
func (s *Server) HandleLogLevel() {
	log := s.opts.Log
	s.Handle("GET "+LogLevelPath, Operators, Changing(func(w http.ResponseWriter, r *http.Request, call *hadooprpc.Call) {
		level := strings.TrimSpace(Param(r, "level"))
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		// The tool prints the lines that start so, without their tags.
		say := func(label, value, rest string) {
			_, _ = fmt.Fprintf(w, "<!-- OUTPUT -->%s<b>%s</b>%s<br />\n", label, html.EscapeString(logging.Escape(value)), rest)
		}
		_, _ = fmt.Fprint(w, "<!DOCTYPE html>\n<title>Log Level</title>\n")
		if class := Param(r, "log"); class != "" {
			say("Submitted Class Name: ", class, "")
		}
		say("Log Class: ", "HerdFS", ", which has one level for all classes")
		if level != "" {
			say("Submitted Level: ", level, "")
			if err := changeLevel(log, level, call); err != nil {
				say("Bad Level : ", level, "")
			} else {
				say("Setting Level to ", level, " ...")
			}
		}
		say(EffectiveLevel, strings.ToUpper(logging.LevelOf(log)), "")
	}))
}

func changeLevel(log logrus.FieldLogger, level string, call *hadooprpc.Call) error {
	from := logging.LevelOf(log)
	if err := logging.SetLevel(log, level); err != nil {
		return err
	}
	// The entry is at a level that is sure to show.
	entry := log.WithFields(logrus.Fields{"from": from, "to": logging.LevelOf(log), "user": call.User})
	entry.Log(min(entry.Logger.GetLevel(), logrus.InfoLevel), "the log's level has been set")
	return nil
}
