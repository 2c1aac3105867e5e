// Switches between the light and the dark theme. The console follows the system's preference until the user chooses,
// and the choice is then kept in `localStorage`.

import { button } from "./widgets.js";

const THEME_STORAGE_KEY = "bulkhead-theme";

const root = document.documentElement;
root.dataset.theme = localStorage.getItem(THEME_STORAGE_KEY) ?? "";

const systemPrefersDark = matchMedia("(prefers-color-scheme: dark)");

function isDark() {
  return root.dataset.theme ? root.dataset.theme === "dark" : systemPrefersDark.matches;
}

function buttonLabel() {
  return isDark() ? "Light theme" : "Dark theme";
}

function updateButton() {
  themeButton.textContent = buttonLabel();
}

function toggleTheme() {
  const theme = isDark() ? "light" : "dark";
  root.dataset.theme = theme;
  localStorage.setItem(THEME_STORAGE_KEY, theme);
  updateButton();
}

export const themeButton = button(buttonLabel(), toggleTheme);
systemPrefersDark.addEventListener("change", updateButton);
