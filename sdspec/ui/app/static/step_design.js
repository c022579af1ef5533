// Step 2: a design, from which a new plan starts.

import { $, h } from "./dom.js?token=__TOKEN__";
import { form, heading, labelled, note, problem } from "./parts.js?token=__TOKEN__";
import { open } from "./plan.js?token=__TOKEN__";
import { ask } from "./server.js?token=__TOKEN__";
import { attempt, hooks, plan, setDraft, state } from "./state.js?token=__TOKEN__";
import { chosen } from "./step_data.js?token=__TOKEN__";
import { listFolder } from "./uploads.js?token=__TOKEN__";

function choice(design) {
  const radio = h("input", {
    type: "radio",
    name: "design",
    required: true,
    onchange: () => setDraft("design", design),
  });
  const about = design.about !== design.title && h("span", { class: "hint" }, design.about.replace(/ \(.*\)$/, ""));
  return h("label", { class: "design" }, radio, h("span", {}, h("strong", {}, design.title), about));
}

export function designStep() {
  const { design } = state.drafts;
  const source = design?.has_file === false ? {} : { data: chosen.data, keys: chosen.keys };
  const start = () =>
    attempt("design", async () => {
      const { name } = await ask("new", { design: design.name, name: $("name").value.trim(), ...source });
      await open(name);
      await listFolder();
      hooks.show("plan");
    });
  const group = ([question, designs]) =>
    h("fieldset", {}, h("legend", {}, question), h("div", { class: "designs" }, designs.map(choice)));
  return [
    heading(
      "Design",
      plan.name
        ? `This starts another plan. The design of \`${plan.name}\` can be changed at step 3.`
        : "Which analysis answers your question? You can change it later, and add others.",
    ),
    form(
      {},
      start,
      Object.entries(state.site.questions).map(group),
      h(
        "div",
        { class: "footer" },
        problem(state.notices.design),
        h(
          "div",
          { class: "row" },
          labelled("A name for the plan", h("input", { id: "name", required: true, value: "plan" })),
          h("button", { class: "main" }, "Start the plan"),
          note(source.data ? `It will read \`${source.data}\`.` : "It will name no data file.", "hint"),
        ),
      ),
    ),
  ];
}
