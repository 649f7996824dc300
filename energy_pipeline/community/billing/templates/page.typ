// One page layout for all that is printed. Its texts come as JSON, so none of them is read as markup.
#let data = json(bytes(sys.inputs.data))
#let (ink, muted, accent, rule) = (rgb("1b1f23"), rgb("555e66"), rgb("1d5c63"), 0.4pt + rgb("c4cacf"))
#let lines(texts) = texts.map(each => [#each]).join(linebreak())
#let small(body) = text(8.5pt, fill: muted, body)

#set document(title: data.title + " " + data.number, author: data.issuer.first())
#set text(font: "Libertinus Serif", size: 10.5pt, fill: ink, lang: data.language, number-type: "lining")
#set par(leading: 0.55em, spacing: 0.9em)
#set page(paper: "a4", margin: (left: 25mm, right: 20mm, top: 18mm, bottom: 27mm), footer: context small({
  line(length: 100%, stroke: rule)
  v(-0.4em)
  grid(columns: (1fr, auto), gutter: 8mm, lines(data.footer), [#data.number #h(1em) #counter(page).display("1 / 1", both: true)])
}))
#show heading.where(level: 1): set text(17pt, fill: accent)
#show heading.where(level: 2): set text(11.5pt, fill: accent)
#show heading: set block(above: 1.3em, below: 0.7em)

#let cell(given) = if type(given) == array {
  [#given.first()]
  for more in given.slice(1) { linebreak(); small(more) }
} else [#given]

#let listing(part) = {
  let width = part.header.len()
  set text(number-width: "tabular")
  table(
    columns: (1fr, ..(auto,) * (width - 1)),
    align: (x, _) => if x < part.texts { left } else { right },
    inset: (x, _) => (left: if x == 0 { 0pt } else { 13pt }, right: 0pt, y: 5.5pt),
    stroke: none,
    table.header(..part.header.map(small), table.hline(stroke: 0.7pt + accent)),
    ..part.rows.map(row => (..row.map(each => table.cell(breakable: false, cell(each))), table.hline(stroke: rule))).flatten(),
    ..part.sums.enumerate().map(((i, (label, amount))) => {
      let style = if i + 1 == part.sums.len() { strong } else { it => it }
      (table.cell(colspan: width - 1, align: right, style[#label]), style[#amount])
    }).flatten(),
  )
}

#let facts(pairs) = grid(
  columns: (auto, auto), column-gutter: 4mm, row-gutter: 0.55em, align: left,
  ..pairs.map(((label, value)) => (text(fill: muted, label), [#value])).flatten(),
)

#let panel(part) = block(breakable: false, fill: rgb("f1f6f6"), inset: 4mm, radius: 1.5mm, width: 100%, above: 1.3em, grid(
  columns: (1fr, auto), gutter: 6mm,
  {
    text(12pt, strong(part.title))
    if part.facts.len() > 0 { parbreak(); facts(part.facts) }
    for each in part.texts { parbreak(); each }
  },
  if part.qr != none { align(center, stack(spacing: 1.5mm, image(bytes(part.qr), format: "svg", width: 30mm, alt: part.qr_text), small(part.qr_text))) },
))

// The address lies where the window of a DL envelope is.
#block(height: 27mm, width: 100%, below: 0pt, align(right, {
  text(14pt, fill: accent, strong(data.issuer.first()))
  linebreak()
  small(lines(data.issuer.slice(1)))
}))
#grid(columns: (85mm, 1fr), gutter: 5mm,
  block(inset: (top: 5mm), if data.recipient.len() > 0 {
    text(7pt, fill: muted, underline(offset: 2pt, data.sender))
    parbreak()
    lines(data.recipient)
  }),
  align(right, block(inset: (top: 5mm), text(9.5pt, facts(data.facts)))),
)
#v(4mm)

= #data.title #data.number

#for part in data.parts {
  if part.kind == "text" { par(part.text) }
  else if part.kind == "note" { par(small(part.text)) }
  else if part.kind == "heading" { heading(level: 2, part.text) }
  else if part.kind == "table" { listing(part) }
  else { panel(part) }
}
