package console

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"herdfs/internal/fair"
	"herdfs/internal/web"
	"herdfs/namenode/internal/vitals"
)

// shownLoads is how many users are ranked, and how many methods. Each user is given topMethods.
const shownLoads, topMethods = 25, 3

var spans = map[string]time.Duration{"": time.Minute, "5m": fair.Memory}

// A load totals the calls of a user, or to a method.
type load struct {
	Name           string
	Calls, Refused int64
	Busy           time.Duration
	// Hidden is set for a user whose name the visitor may not see.
	Hidden  bool
	Methods []load
}

// Micros is the time that its calls were being served.
func (l load) Micros() int64 { return l.Busy.Microseconds() }

// Mean is the milliseconds of a call.
func (l load) Mean() float64 { return 1000 * l.Busy.Seconds() / float64(max(l.Calls, 1)) }

func total(name string, usage []fair.Usage) load {
	l := load{Name: name}
	for _, u := range usage {
		l.Calls, l.Refused, l.Busy = l.Calls+u.Calls, l.Refused+u.Refused, l.Busy+u.Busy
	}
	return l
}

// busiest totals usage by a key, and returns up to so many, each with its part of usage.
func busiest(usage []fair.Usage, most int, key func(fair.Usage) string) (loads []load, parts map[string][]fair.Usage) {
	parts = map[string][]fair.Usage{}
	for _, u := range usage {
		parts[key(u)] = append(parts[key(u)], u)
	}
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		loads = append(loads, total(name, parts[name]))
	}
	slices.SortStableFunc(loads, func(a, b load) int { return cmp.Compare(b.Busy, a.Busy) })
	return loads[:min(len(loads), most)], parts
}

func byUser(u fair.Usage) string   { return u.User }
func byMethod(u fair.Usage) string { return u.Method }

type activityPage struct {
	Span           time.Duration
	Total          load
	Users, Methods []load
	Namenodes      []namenodeLoad
	// Unheard counts the namenodes that are left out of the figures.
	Unheard int64
	Admin   bool
}

type namenodeLoad struct {
	vitals.Load
	Total load
}

func (c *console) activity(v *visit) error {
	page := activityPage{Span: spans[v.Param("span")], Admin: v.isAmong(web.Admins)}
	if page.Span == 0 {
		return badParam("span", v.Param("span"), "5m, or left out")
	}
	var usage []fair.Usage
	for _, l := range c.Cluster.Loads(v.context(), page.Span) {
		usage, page.Namenodes = append(usage, l.Usage...), append(page.Namenodes, namenodeLoad{l, total("", l.Usage)})
		if l.Err != nil {
			page.Unheard++
		}
	}
	page.Total = total("", usage)
	page.Methods, _ = busiest(usage, shownLoads, byMethod)
	users, parts := busiest(usage, shownLoads, byUser)
	for _, user := range users {
		user.Methods, _ = busiest(parts[user.Name], topMethods, byMethod)
		if !page.Admin && user.Name != v.User() && user.Name != "" {
			user.Name, user.Hidden = "", true
		}
		page.Users = append(page.Users, user)
	}
	v.offerReload()
	return render(v, "activity", "Activity", page)
}
