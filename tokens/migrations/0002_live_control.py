from typing import Any

import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models

from keys.plumbing.text import lower_case


def fold_stored_people(apps: Any, schema_editor: Any) -> None:
    revocations = apps.get_model("tokens", "Revocation").objects
    people = revocations.exclude(participant_id="").values_list("pk", "participant_id")
    for pk, person in list(people):
        if (folded := lower_case(person.strip())) != person:
            revocations.filter(pk=pk).update(folded_participant_id=folded[:256])


class Migration(migrations.Migration):
    dependencies = [
        ("keys", "0001_initial"),
        ("tokens", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Patrol",
            fields=[
                (
                    "project",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="keys.project",
                    ),
                ),
                ("due_at", models.DateTimeField(default=django.utils.timezone.now)),
                ("round", models.PositiveBigIntegerField(default=0)),
            ],
        ),
        migrations.AddField(
            model_name="liveaction",
            name="remaining",
            field=models.JSONField(db_default=models.Value([], models.JSONField()), default=list),
        ),
        migrations.AddField(
            model_name="revocation",
            name="folded_participant_id",
            field=models.CharField(
                blank=True, db_default="", default="", editable=False, max_length=256
            ),
        ),
        migrations.AlterField(
            model_name="liveaction",
            name="kind",
            field=models.CharField(
                choices=[
                    ("remove", "Remove from calls"),
                    ("update", "Change role in a call"),
                    ("limits", "Apply new limits in calls"),
                ],
                max_length=6,
            ),
        ),
        migrations.AddIndex(
            model_name="liveaction",
            index=models.Index(fields=["project", "created_at"], name="live_action_recent"),
        ),
        migrations.AddIndex(
            model_name="revocation",
            index=models.Index(
                condition=models.Q(("folded_participant_id__gt", "")),
                fields=["project", "folded_participant_id"],
                name="revocation_in_another_case",
            ),
        ),
        migrations.RunPython(fold_stored_people, migrations.RunPython.noop),
    ]
