import django.db.models.deletion
import django.db.models.functions.text
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("keys", "0003_token_log"),
        ("tokens", "0004_revocations_in_order"),
    ]

    operations = [
        migrations.AddField(
            model_name="liveaction",
            name="reached",
            field=models.JSONField(db_default=models.Value([], models.JSONField()), default=list),
        ),
        migrations.CreateModel(
            name="LoggedToken",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("token_id", models.TextField(verbose_name="token id")),
                ("participant_id", models.TextField(blank=True, verbose_name="person")),
                ("room_id", models.TextField(blank=True, verbose_name="room")),
                ("role", models.TextField(blank=True)),
                ("format", models.TextField()),
                ("key_id", models.TextField(verbose_name="key")),
                ("address", models.TextField(blank=True, verbose_name="from")),
                ("minted_at_us", models.BigIntegerField()),
                ("expires_at_s", models.BigIntegerField()),
                (
                    "project",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="keys.project",
                    ),
                ),
            ],
            options={
                "verbose_name": "logged token",
                "verbose_name_plural": "token log",
                "ordering": ("-pk",),
                "indexes": [
                    models.Index(fields=["project", "id"], name="token_log_by_project"),
                    models.Index(fields=["token_id"], name="token_log_by_token"),
                    models.Index(fields=["key_id", "id"], name="token_log_by_key"),
                    models.Index(
                        django.db.models.functions.text.Lower("participant_id"),
                        models.F("id"),
                        name="token_log_by_person",
                    ),
                    models.Index(
                        django.db.models.functions.text.Lower("room_id"),
                        models.F("id"),
                        name="token_log_by_room",
                    ),
                ],
            },
        ),
        migrations.CreateModel(
            name="TokenLogGap",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "cause",
                    models.CharField(
                        choices=[
                            ("unwritten", "the database did not take them in time"),
                            ("too many", "the log was full and they were the oldest"),
                        ],
                        max_length=10,
                    ),
                ),
                ("count", models.PositiveBigIntegerField()),
                ("last_at", models.DateTimeField()),
                (
                    "project",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="keys.project",
                    ),
                ),
            ],
            options={
                "ordering": ("project_id", "cause"),
                "constraints": [
                    models.UniqueConstraint(fields=("project", "cause"), name="token_log_gap_once")
                ],
            },
        ),
    ]
