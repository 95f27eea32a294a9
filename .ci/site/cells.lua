-- Keeps a notebook's set-up out of the reader's way, and marks the internals as optional.

local function holds_only_imports(code)
  local rest = code:gsub("%b()", ""):gsub("#[^\n]*", "")
  for line in rest:gmatch("[^\n]+") do
    if not (line:match("^%s*import ") or line:match("^%s*from %S+ import") or line:match("^if TYPE_CHECKING:")
        or line:match("^%s*$")) then
      return false
    end
  end
  return true
end

local function tidy(block)
  if not block.classes:includes("cell-code") then
    return nil
  elseif block.text:match("^%s*$") then  -- a cell of directives alone
    return {}
  elseif holds_only_imports(block.text) then
    block.attributes["code-fold"] = "true"
    block.attributes["code-summary"] = "Imports"
    return block
  end
end

local function mark_optional(document)
  local page = quarto.doc.input_file:gsub("\\", "/")
  local folders = page:match("/nbs/internals/(.*)")
  if folders and folders ~= "index.ipynb" then
    local link = pandoc.Link("internals", "/nbs/internals/index.ipynb")
    local note = pandoc.Para({ "Optional: this page is one of the ", link, ", which the course does not need." })
    document.blocks:insert(1, pandoc.Div(note, { class = "optional" }))
  end
  return document
end

return { { CodeBlock = tidy, Pandoc = mark_optional } }
