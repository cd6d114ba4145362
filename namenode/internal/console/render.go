package console

import (
	"bytes"
	"embed"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"

	"herdfs/hadooprpc"
	"herdfs/internal/web"
)

// policy lets a page use the console's own stylesheet and icon, and nothing else. Only the page
// for Apache's bookmarks may also run a script.
const policy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

var (
	//go:embed pages
	pageFiles embed.FS
	//go:embed assets
	assetFiles embed.FS
)

// templates has each file of pages by its name, parsed along with the layout. Most processes
// never need them.
var templates = sync.OnceValue(func() map[string]*template.Template {
	layout := template.Must(template.New("layout.html").Funcs(formats).ParseFS(pageFiles, "pages/layout.html"))
	files, _ := fs.Glob(pageFiles, "pages/*.html") // The pattern is sound.
	all := map[string]*template.Template{}
	for _, file := range files {
		all[strings.TrimSuffix(path.Base(file), ".html")] = template.Must(template.Must(layout.Clone()).ParseFS(pageFiles, file))
	}
	return all
})

// A view is what a template is given.
type view[T any] struct {
	*visit
	Title string
	Data  T
}

// render answers with a page.
func render[T any](v *visit, name, title string, data T) error {
	return renderWith(v, http.StatusOK, name, title, data)
}

func renderWith[T any](v *visit, status int, name, title string, data T) error {
	var page bytes.Buffer
	if err := templates()[name].Execute(&page, view[T]{v, title, data}); err != nil {
		return err
	}
	h := v.w.Header()
	if h.Set("Content-Security-Policy", policy); name == "bookmark" {
		h.Set("Content-Security-Policy", policy+"; script-src 'self'")
	}
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Referrer-Policy", "no-referrer")
	v.w.WriteHeader(status)
	_, _ = page.WriteTo(v.w) // The visitor may have left.
	return nil
}

// assetTypes does not depend on the machine's list of types, as [mime.TypeByExtension] does.
var assetTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

// serveRest answers for what is no page: an asset, the front door, or a mistake.
func (c *console) serveRest(w http.ResponseWriter, r *http.Request, call *hadooprpc.Call) {
	v := c.newVisit(w, r, call, "overview")
	name, inside := strings.CutPrefix(r.URL.Path, root)
	if v.Base = strings.Repeat("../", strings.Count(strings.TrimPrefix(r.URL.EscapedPath(), root), "/")); !inside {
		v.Base, name = root[1:], ""
	}
	switch asset, err := assetFiles.ReadFile("assets/" + name); {
	case name == "":
		v.redirect(v.Home())
	case err != nil:
		v.explain(&problem{http.StatusNotFound, "No such page", "The console has nothing at " + r.URL.Path, ""})
	default:
		w.Header().Set("Content-Type", assetTypes[path.Ext(name)])
		w.Header().Set("Cache-Control", "private, max-age=300")
		_, _ = w.Write(asset) // The visitor may have left.
	}
}

// serveBookmark stands in for one of Apache's pages. Those keep their place in the URL's fragment,
// which only a script can read. Without scripts it leads to a page of ours.
func (c *console) serveBookmark(page string) web.Handler {
	return c.serve(page, func(v *visit) error {
		v.Base = root[1:]
		return render(v, "bookmark", "This page has moved", page)
	})
}
