// Apache's pages keep their place in the fragment: explorer.html#/a/path, dfshealth.html#tab-datanode.
const next = new URL(document.getElementById("next").href);
const place = location.hash.slice(1);
if (place.startsWith("/")) {
  let path = place;
  try {
    path = decodeURIComponent(place);
  } catch {
    // The percent signs are the name's own.
  }
  next.searchParams.set("path", path);
} else if (place.startsWith("tab-datanode")) {
  next.pathname = next.pathname.replace(/[^/]*$/, "datanodes");
}
location.replace(next);
